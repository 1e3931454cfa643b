/* The pvAccess client of benchmarks/server_pva.py, on pvxs. It has the commands `latency` and
 * `monitor` of server_client.c. Each get and put is a whole operation, as p4p and Phoebus make it.
 */
#include <pvxs/client.h>
#include <semaphore.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <iostream>
#include <string>
#include <vector>

using namespace pvxs::client;

static const double TIMEOUT_S = 60;

static double now_us() {
    auto now = std::chrono::steady_clock::now().time_since_epoch();
    return std::chrono::duration<double, std::micro>(now).count();
}

/* `request` gets its start, which is also a value that differs from the last, and gives its end. */
template <typename Request>
static void print_median_us(double seconds, Request request) {
    std::vector<double> samples_us;
    for (double end_us = now_us() + seconds * 1e6; now_us() < end_us; usleep(1000)) {
        double start_us = now_us();
        samples_us.push_back(request(start_us) - start_us);
    }
    std::sort(samples_us.begin(), samples_us.end());
    std::cout << samples_us[samples_us.size() / 2] << " ";
}

static void latency(Context &context, double seconds) {
    static sem_t updated;
    static double updated_us;
    auto put = [&](double value, bool block) {
        return context.put("setting").fetchPresent(false).record("block", block).set("value", value).exec();
    };
    sem_init(&updated, 0, 0);
    alarm(TIMEOUT_S + 3 * seconds);
    context.get("setting").exec()->wait(TIMEOUT_S);
    print_median_us(seconds, [&](double) { return context.get("setting").exec()->wait(TIMEOUT_S), now_us(); });
    print_median_us(seconds, [&](double value) { return put(value, true)->wait(TIMEOUT_S), now_us(); });
    auto subscription = context.monitor("setting").event([](Subscription &updates) {
        while (updates.pop()) {
            updated_us = now_us();
            sem_post(&updated);
        }
    }).exec();
    sem_wait(&updated);
    print_median_us(seconds, [&](double value) {
        put(value, false)->wait(TIMEOUT_S);
        sem_wait(&updated);
        return updated_us;
    });
    std::cout << std::endl;
}

static void monitor(Context &context, long count) {
    std::atomic<long> events{0};
    std::vector<std::atomic<double>> latest(count);
    std::vector<std::shared_ptr<Subscription>> subscriptions;
    for (long i = 0; i < count; i++)
        subscriptions.push_back(context.monitor("pv" + std::to_string(i)).event([&, i](Subscription &updates) {
            for (pvxs::Value update; (update = updates.pop()); events++) latest[i] = update["value"].as<double>();
        }).exec());
    context.get("pv" + std::to_string(count - 1)).exec()->wait(TIMEOUT_S);
    for (std::string line; std::getline(std::cin, line);)
        std::cout << events << " " << *std::min_element(latest.begin(), latest.end()) << std::endl;
    _exit(0);
}

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    Context context = Context::fromEnv();
    if (argv[1] == std::string("latency")) latency(context, std::stod(argv[2]));
    else monitor(context, std::stol(argv[2]));
    _exit(0);
}
