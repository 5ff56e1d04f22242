import pytest

from pipeline.config import Kafka
from pipeline.config.load import from_flags
from pipeline.errors import UsageError

OIDC = {"sasl": "OAUTHBEARER", "username": "client", "token_url": "https://login.example.com/token"}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"sasl": "OAUTHBEARER", "username": "client"}, "either token_url or aws_region"),
        (OIDC | {"aws_region": "eu-west-1"}, "either token_url or aws_region"),
        (OIDC | {"username": None}, "sasl and username go together"),
        (OIDC | {"sasl": "PLAIN"}, 'token_url needs sasl = "OAUTHBEARER"'),
        (OIDC | {"token_url": "login.example.com/token"}, "token_url: must be an https://"),
        (OIDC | {"token_url": "https://client:secret@login.example.com/"}, "with no user or password in it$"),
        (OIDC | {"extensions": {"extension_logicalCluster": "lkc-1"}}, "needs a name of letters"),
        ({"sasl": "OAUTHBEARER", "aws_region": "EU (Ireland)"}, "such as eu-west-1"),
    ],
)
def test_a_way_of_signing_in_that_cannot_work_is_refused(keys, said):
    with pytest.raises(UsageError, match=said):
        from_flags(Kafka, **keys)
