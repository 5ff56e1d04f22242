import java.util.Map;
import java.util.Set;
import org.apache.kafka.common.errors.InvalidConfigurationException;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses the topics that a managed service would. The start of a topic's name says which service. */
public class TopicLimits implements CreateTopicPolicy {
    static final Set<String> SERVERLESS = Set.of("cleanup.policy", "max.message.bytes", "retention.bytes", "retention.ms");

    public void validate(RequestMetadata request) {
        String topic = request.topic();
        request.configs().forEach((name, value) -> {
            if (name.equals("max.message.bytes") && Long.parseLong(value) > 8 << 20)
                throw new PolicyViolationException("records are too large");
            if (topic.startsWith("serverless.") && !SERVERLESS.contains(name))
                throw new InvalidConfigurationException("a setting is not editable");
            if (topic.startsWith("confluent.") && name.equals("segment.bytes") && Long.parseLong(value) < 50 << 20)
                throw new PolicyViolationException("segments are too small");
            if (topic.startsWith("confluent.") && name.equals("min.cleanable.dirty.ratio"))
                throw new PolicyViolationException("a setting is not editable");
            if (topic.startsWith("uncompacted.") && value.equals("compact"))
                throw new PolicyViolationException("this plan has no compaction");
        });
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
