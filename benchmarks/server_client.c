/* The libca client of benchmarks/server.py. It is in C so that its own time hides nothing.
 *
 *   latency SECONDS   prints the median microseconds of a get, a put-callback and a put-to-monitor
 *   monitor COUNT     subscribes to pv0 and on; for each line of input, prints the number of
 *                     events so far and the lowest of the latest values
 *   get NAME          exits 0 once NAME has been read
 */
#include <cadef.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { MAX_SAMPLES = 100000, MAX_PVS = 10000, TIMEOUT_S = 60 };
enum { GET, PUT_CALLBACK, PUT_TO_MONITOR };

static sem_t answered;
static double answered_us, samples_us[MAX_SAMPLES];
static _Atomic double latest[MAX_PVS];
static atomic_long events;

static void check(int status) {
    if (status != ECA_NORMAL) {
        fprintf(stderr, "%s\n", ca_message(status));
        _exit(1);
    }
}

static double now_us(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e6 + now.tv_nsec / 1e3;
}

static void on_answer(struct event_handler_args answer) {
    answered_us = now_us();
    check(answer.status);
    sem_post(&answered);
}

static void on_event(struct event_handler_args event) {
    check(event.status);
    latest[(long)event.usr] = ((const struct dbr_time_double *)event.dbr)->value;
    events++;
}

static int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double median_us(chid channel, int request, double seconds) {
    double end_us = now_us() + seconds * 1e6;
    int count = 0;
    while (count < MAX_SAMPLES && now_us() < end_us) {
        double start_us = now_us(); /* also the value: it always differs from the last */
        if (request == GET)
            check(ca_get_callback(DBR_TIME_DOUBLE, channel, on_answer, NULL));
        else if (request == PUT_CALLBACK)
            check(ca_put_callback(DBR_DOUBLE, channel, &start_us, on_answer, NULL));
        else
            check(ca_put(DBR_DOUBLE, channel, &start_us));
        ca_flush_io();
        sem_wait(&answered);
        samples_us[count++] = answered_us - start_us;
        usleep(1000);
    }
    qsort(samples_us, count, sizeof(double), ascending);
    return samples_us[count / 2];
}

static chid connected(const char *name) {
    chid channel;
    check(ca_create_channel(name, NULL, NULL, 0, &channel));
    check(ca_pend_io(TIMEOUT_S));
    return channel;
}

static void latency(double seconds) {
    chid channel = connected("setting");
    alarm(TIMEOUT_S + 3 * seconds);
    printf("%f ", median_us(channel, GET, seconds));
    printf("%f ", median_us(channel, PUT_CALLBACK, seconds));
    check(ca_create_subscription(DBR_TIME_DOUBLE, 1, channel, DBE_VALUE, on_answer, NULL, NULL));
    ca_flush_io();
    sem_wait(&answered);
    printf("%f\n", median_us(channel, PUT_TO_MONITOR, seconds));
}

static void monitor(long count) {
    static chid channels[MAX_PVS];
    char text[32];
    for (long i = 0; i < count; i++) {
        snprintf(text, sizeof text, "pv%ld", i);
        check(ca_create_channel(text, NULL, NULL, 0, &channels[i]));
    }
    check(ca_pend_io(TIMEOUT_S));
    for (long i = 0; i < count; i++)
        check(ca_create_subscription(DBR_TIME_DOUBLE, 1, channels[i], DBE_VALUE | DBE_ALARM,
                                     on_event, (void *)i, NULL));
    ca_flush_io();
    while (fgets(text, sizeof text, stdin)) {
        double lowest = latest[0];
        for (long i = 1; i < count; i++)
            if (latest[i] < lowest) lowest = latest[i];
        printf("%ld %f\n", (long)events, lowest);
    }
}

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    setlinebuf(stdout);
    sem_init(&answered, 0, 0);
    check(ca_context_create(ca_enable_preemptive_callback));
    if (!strcmp(argv[1], "latency")) {
        latency(atof(argv[2]));
    } else if (!strcmp(argv[1], "monitor") && atol(argv[2]) <= MAX_PVS) {
        monitor(atol(argv[2]));
    } else if (!strcmp(argv[1], "get")) {
        dbr_string_t text;
        check(ca_get(DBR_STRING, connected(argv[2]), text));
        check(ca_pend_io(TIMEOUT_S));
    } else {
        return 2;
    }
    _exit(0);
}
