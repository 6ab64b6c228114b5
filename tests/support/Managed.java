import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** As a managed cluster does, forbids some settings: here, for topics named "strict...". */
public class Managed implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        for (String name : request.configs().keySet()) {
            boolean ours = name.startsWith("segment.") || name.equals("min.insync.replicas");
            if (ours && request.topic().startsWith("strict")) {
                throw new PolicyViolationException("Topic configuration is not allowed");
            }
        }
    }

    public void configure(Map<String, ?> configs) {}

    public void close() {}
}
