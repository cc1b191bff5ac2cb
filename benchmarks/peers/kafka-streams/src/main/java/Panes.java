import java.time.Duration;
import java.util.HashSet;
import java.util.Set;
import java.util.TreeMap;
import org.apache.kafka.streams.processor.PunctuationType;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.state.KeyValueStore;

/** Panes by their start, kept as objects. Those that changed are written to a logged store on a cadence. */
final class Panes {
  static final Duration CADENCE = Duration.ofSeconds(5);

  final TreeMap<Long, Pane> byStart = new TreeMap<>();
  private final Set<Long> changed = new HashSet<>();
  private final KeyValueStore<Long, byte[]> store;
  private long latestStart;
  private Pane latest;

  Panes(ProcessorContext<?, ?> context, String storeName) {
    store = context.getStateStore(storeName);
    try (var stored = store.all()) {
      stored.forEachRemaining(entry -> byStart.put(entry.key, Pane.fromBytes(entry.value)));
    }
    context.schedule(CADENCE, PunctuationType.WALL_CLOCK_TIME, now -> save());
  }

  Pane toChange(long start) {
    if (latest == null || start != latestStart) {
      latestStart = start;
      latest = byStart.computeIfAbsent(start, unused -> new Pane());
      changed.add(start);
    }
    return latest;
  }

  Pane remove(long start) {
    latest = null;
    changed.remove(start);
    store.delete(start);
    return byStart.remove(start);
  }

  private void save() {
    changed.forEach(start -> store.put(start, byStart.get(start).toBytes()));
    changed.clear();
    latest = null;
  }
}
