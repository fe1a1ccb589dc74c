import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses what a hosted service might, for the topics whose names start with `picky.`. */
public class TopicPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        Map<String, String> settings = request.configs();
        if (request.topic().startsWith("picky.")) {
            if (settings.containsKey("segment.ms"))
                throw new PolicyViolationException("segment.ms cannot be changed");
            if ("-1".equals(settings.get("retention.ms")))
                throw new PolicyViolationException("Your plan does not allow this");
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
