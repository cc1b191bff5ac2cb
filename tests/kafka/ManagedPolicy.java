import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses small segments, and any segment.ms, as managed services do. */
public class ManagedPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        String bytes = request.configs().get("segment.bytes");
        if (request.topic().startsWith("__")) return;
        if (bytes != null && Long.parseLong(bytes) < 50 << 20)
            throw new PolicyViolationException("segments must have 50 MiB or more");
        if (request.configs().containsKey("segment.ms"))
            throw new PolicyViolationException("the segment time is not editable");
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
