import javax.security.auth.callback.Callback;
import javax.security.auth.callback.UnsupportedCallbackException;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerExtensionsValidatorCallback;
import org.apache.kafka.common.security.oauthbearer.internals.unsecured.OAuthBearerUnsecuredValidatorCallbackHandler;

/** Kafka's own check of an unsigned token, which also insists on one SASL extension. */
public class TokenCheck extends OAuthBearerUnsecuredValidatorCallbackHandler {
    public void handle(Callback[] callbacks) throws UnsupportedCallbackException {
        super.handle(callbacks);
        for (Callback callback : callbacks)
            if (callback instanceof OAuthBearerExtensionsValidatorCallback check
                    && !"lkc-1".equals(check.inputExtensions().map().get("logicalCluster")))
                check.error("logicalCluster", "is not this cluster");
    }
}
