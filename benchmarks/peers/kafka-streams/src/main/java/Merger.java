import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.apache.datasketches.frequencies.ErrorType;
import org.apache.datasketches.frequencies.ItemsSketch;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;

/** Merges the partitions' panes, and reports each window once all of them have passed its end. */
final class Merger implements Processor<Integer, byte[], Void, Void> {
  private final Flood.Job job;
  private final long[] watermarks;
  private Panes panes;
  private long closed;

  Merger(Flood.Job job) {
    this.job = job;
    watermarks = new long[job.partitions()];
  }

  @Override
  public void init(ProcessorContext<Void, Void> context) {
    panes = new Panes(context, "closed");
  }

  @Override
  public void process(Record<Integer, byte[]> record) {
    if (record.value() != null) {
      panes.toChange(record.timestamp()).merge(Pane.fromBytes(record.value()));
      return;
    }
    watermarks[record.key()] = record.timestamp();
    long watermark = Arrays.stream(watermarks).min().getAsLong();
    long end;
    while (!panes.byStart.isEmpty()
        && (end = Math.max(closed, panes.byStart.firstKey()) + job.slideMs()) <= watermark) {
      report(end, panes.byStart.headMap(end).values().stream().reduce(new Pane(), Pane::merge));
      panes.remove(end - job.windowMs());
      closed = end;
    }
  }

  private void report(long end, Pane window) {
    List<String> flooders =
        Arrays.stream(window.clients.getFrequentItems(job.limit() + 1, ErrorType.NO_FALSE_POSITIVES))
            .map(ItemsSketch.Row::getItem)
            .toList();
    Map<String, Object> line =
        Map.of(
            "end", end,
            "visitors", window.visitors.getEstimate(),
            "flood", leading(window.clients),
            "hot-pages", leading(window.pages),
            "flooders", flooders);
    System.out.println(Flood.JSON.valueToTree(line).toString());
  }

  private Map<String, Long> leading(ItemsSketch<String> sketch) {
    Map<String, Long> top = new LinkedHashMap<>();
    // The threshold spares it from listing every counter.
    Arrays.stream(sketch.getFrequentItems(sketch.getStreamLength() / 1_000, ErrorType.NO_FALSE_NEGATIVES))
        .limit(job.top())
        .forEach(row -> top.put(row.getItem(), row.getEstimate()));
    return top;
  }
}
