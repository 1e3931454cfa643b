import gov.aps.jca.Channel;
import gov.aps.jca.Context;
import gov.aps.jca.JCALibrary;
import gov.aps.jca.Monitor;
import gov.aps.jca.dbr.DBRType;
import gov.aps.jca.dbr.DBR_TIME_Double;
import gov.aps.jca.event.PutListener;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;
import org.epics.pva.client.ClientChannelState;
import org.epics.pva.client.PVAChannel;
import org.epics.pva.client.PVAClient;
import org.epics.pva.data.PVANumber;

/**
 * A client on JCA or on Phoebus's pvAccess library, which it calls in the order that Phoebus does.
 * Its argument is "ca" or "pva". It answers each line of its input with one line:
 *
 * <pre>
 * monitor NAME...   subscribes
 * connected         how many of those say that they are connected
 * refused           how many have been told that they may not read
 * forget            forgets their values
 * above NUMBER      how many have a latest value above this
 * put NAME TEXT     "ok", or the failure, once the work is done
 * </pre>
 */
public abstract class Peer {
    static final int TIMEOUT_S = 60;
    final Set<String> connected = ConcurrentHashMap.newKeySet();
    final Set<String> refused = ConcurrentHashMap.newKeySet();
    final Map<String, Double> latest = new ConcurrentHashMap<>();

    abstract void monitor(String name) throws Exception;

    abstract void put(String name, String text) throws Exception;

    public static void main(String[] arguments) throws Exception {
        Peer peer = arguments[0].equals("ca") ? new Ca() : new Pva();
        var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        for (String line; (line = input.readLine()) != null; ) {
            try {
                System.out.println(peer.answer(line));
            } catch (Exception failure) {
                System.out.println(failure.toString().replace('\n', ' '));
            }
        }
        System.exit(0);
    }

    Object answer(String line) throws Exception {
        String[] words = line.split(" ", line.startsWith("put ") ? 3 : 0);
        switch (words[0]) {
            case "connected":
                return connected.size();
            case "refused":
                return refused.size();
            case "above":
                double least = Double.parseDouble(words[1]);
                return latest.values().stream().filter(value -> value > least).count();
            case "forget":
                latest.clear();
                refused.clear();
                return "ok";
            case "put":
                put(words[1], words[2]);
                return "ok";
            case "monitor":
                for (int at = 1; at < words.length; at++) monitor(words[at]);
                return "ok";
            default:
                throw new IllegalArgumentException(line);
        }
    }

    static class Ca extends Peer {
        final Context context = JCALibrary.getInstance().createContext(JCALibrary.CHANNEL_ACCESS_JAVA);
        final Set<String> subscribed = ConcurrentHashMap.newKeySet();

        Ca() throws Exception {}

        /** Subscribes once. After a silence or a restart, JCA does so again by itself. */
        void monitor(String name) throws Exception {
            context.createChannel(name, change -> {
                if (!change.isConnected()) {
                    connected.remove(name);
                    return;
                }
                connected.add(name);
                Channel channel = (Channel) change.getSource();
                try {
                    channel.get(DBRType.CTRL_DOUBLE, 1, metadata -> {});
                    if (subscribed.add(name))
                        channel.addMonitor(DBRType.TIME_DOUBLE, 0, Monitor.VALUE | Monitor.ALARM,
                            event -> latest.put(name, ((DBR_TIME_Double) event.getDBR()).getDoubleValue()[0]));
                    context.flushIO();
                } catch (Exception failure) {
                    failure.printStackTrace();
                }
            });
            context.flushIO();
        }

        void put(String name, String text) throws Exception {
            Channel channel = context.createChannel(name);
            context.pendIO(TIMEOUT_S);
            var outcome = new CompletableFuture<gov.aps.jca.CAStatus>();
            PutListener listener = event -> outcome.complete(event.getStatus());
            if (channel.getFieldType().isBYTE()) channel.put((text + "\0").chars().toArray(), listener);
            else channel.put(text, listener);
            context.flushIO();
            var status = outcome.get(TIMEOUT_S, TimeUnit.SECONDS);
            if (!status.isSuccessful()) throw new Exception(status.getName());
        }
    }

    static class Pva extends Peer {
        final PVAClient client = new PVAClient();

        Pva() throws Exception {}

        /** Subscribes at each connection. */
        void monitor(String name) {
            client.getChannel(name, (channel, state) -> {
                if (state != ClientChannelState.CONNECTED) {
                    connected.remove(name);
                    return;
                }
                connected.add(name);
                try {
                    channel.subscribe("", (source, changes, overruns, data) -> {
                        if (data == null) return;
                        if (data.get("value") instanceof PVANumber number)
                            latest.put(name, number.getNumber().doubleValue());
                        else if (data.format().contains("no read access")) refused.add(name);
                    });
                } catch (Exception failure) {
                    failure.printStackTrace();
                }
            });
        }

        void put(String name, String text) throws Exception {
            try (PVAChannel channel = client.getChannel(name)) {
                channel.connect().get(TIMEOUT_S, TimeUnit.SECONDS);
                Object value = text.matches("[0-9]+") ? Integer.valueOf(text) : text;
                channel.write(true, "value", value).get(TIMEOUT_S, TimeUnit.SECONDS);
            }
        }
    }
}
