"""What passwords, tokens and cookies look like, and how they are masked in a text."""

import functools
import hashlib
import re
from urllib.parse import unquote

MASK = "***"
TOKEN = r"(?=[\w=:~+.-]{20})(?>(?:[\w=:~+.-]{0,40}?(?:\d[A-Za-z]|[a-z][A-Z](?![a-z]))){3})"
"""The start of a word whose digits and capitals are mixed as only chance mixes them."""
EMAIL = r"[^/@=&?\s]{1,80}?(?:@|%40)(?!\dx\.)(?>(?:[\w-]++\.)+)[A-Za-z]{2,}+"

# How names end, without letter case and punctuation.
_PASSWORD = re.compile(r"(pass(word|wd|phrase|code)(\d|hash|confirm\w*)?|pwd|(db|user|admin|smtp|auth)pass)\Z")
_CREDENTIAL = re.compile(
    r"(secret|authorization|cookies?|credentials?|j?sessionid|sessid|jwt|(jwt|client)assertion|samlresponse|codeverifier|"
    r"hmac|(hub|stripe|slack|webhook)signature\d*|secretkeybase|"
    r"(api|app|auth|access|account|secret|private|session|signing|encryption|license|subscription|functions)key|"
    r"(api|access|refresh|id|auth|bearer|csrf|xsrf|session|security|private|reset)token)\Z"
)
_COOKIE = re.compile(r"(?:\A|\.)cookies?\.|\Acookie_(?!consent)", re.IGNORECASE)
# In a URL these are credentials too. As fields they are more often something else.
_PASSWORDS_IN_URL = frozenset(("pw", "pass", "pin", "otp"))
_CREDENTIALS_IN_URL = re.compile(r"(token|signature)\Z|\A(key|code|sig|auth|sid|session|ticket)\Z")
# A shorter `token` is a word, or a coin.
_SHORTEST_TOKEN = 8

SIGNS = ("=", " ", "@", "%", '"', "eyJ")
"""A text with none of these, and no `BEFORE_TOKEN`, has nothing to mask. Most values are such."""
# How the keys of Stripe, GitHub, GitLab, Slack, Google, OpenAI, Anthropic, Shopify and Telegram's bots begin.
_ISSUED = (
    r"(?:[sr]k_(?:live|test)_|whsec_|gh[pousr]_|github_pat_|glpat-|xox[abeprs]-|AIza|sk-(?:proj|ant)-|shpat_|"
    r"bot\d{6,12}+(?::|%3A))[\w-]{20}"
)
BEFORE_TOKEN = (
    r'/(?=[^"]{20})'  # This only spares work.
    r"(?:(?:reset|password|forgot|recover|verif|confirm|activat|invit|unsub|magic|token|auth|login|signin|session|"
    r"secret|key|share|hook|webhook|IncomingWebhook|services/T|workflows/T|triggers/T)"
    rf"[\w-]{{0,30}}+/(?:[\w-]{{1,20}}+/){{0,2}}(?={TOKEN}|[\da-f-]{{16}}|\*{{3}})|(?={_ISSUED}))"
)
"""In a path an item's id looks like a token too, so a token is known by its start or by the word that leads to it."""
_TOKEN_IN_PATH = re.compile(rf"({BEFORE_TOKEN})([\w=:~+.%*-]++)", re.ASCII)
_EMAIL_IN_PATH = re.compile(r"(/(?<!//))([\w.+%-]{1,80}?(?:@|%40)(?!\d++(?:x\.|\.\d))(?>(?:[\w-]++\.)+)[A-Za-z]{2,}+)")
_SIGN = re.compile("|".join(SIGNS))
_HINT = re.compile("[=@]|eyj|bearer|basic |pass|secret|token|cookie|authoriz|credential|sess|jwt|key")
_BARE = re.compile(
    r"(?<=://)(?P<user>[^/?#@\s:\"]{0,200}+:[^/?#\s\"]{0,200}(?=@))"
    r"|(?:(?<=\b[Bb]earer )|(?<=\bBasic )(?=[a-z]*+[A-Z\d][a-z]*+[A-Z\d]))[\w.~+/=-]{8,}+"
    r"|(?<=--password )[^\s\"-][^\s\"]*+"
    r"|(?<![\w-])eyJ[\w-]{8,}+\.[\w.-]++"
)
_NAME = re.compile(r"""(?<![\w.-])([\w.-]{1,80}+)(?:\]|%5D)?(?:\\?["'](?:, ?"value")?)? ?([:=]) ?\[?(\\?["']|)""")
_VALUES = {
    '"': re.compile(r'(?>(?:[^"\\]++|\\.)*)'),
    '\\"': re.compile(r'(?>(?:[^"\\]++|\\[^"])*)'),
    "'": re.compile(r"[^']*+"),
    "=": re.compile(r'[^&\s"]*+'),
    ":": re.compile(r'(?>(?:[^\r\n",}]++|,(?! ?"))*)'),
}
_PROSE = re.compile(r"[A-Za-z]{1,12}+(?![\w=+/.-])")
_PLAIN_VALUE = re.compile(r"[^&\s\"=?#;]*+")
_UNNAMED = re.compile(f"{TOKEN}|{EMAIL}", re.ASCII)
_MEASURE = re.compile(r"-|null|true|false|\d{1,6}\.\d++")


@functools.lru_cache(4096)
def secrecy_of(name: str, in_url: bool = False) -> str | None:
    plain = re.sub(r"[\W_]", "", name[-80:].lower())
    if _PASSWORD.search(plain) or (in_url and plain in _PASSWORDS_IN_URL):
        return "password"
    if _CREDENTIAL.search(plain) or _COOKIE.search(name) or (in_url and _CREDENTIALS_IN_URL.search(plain)):
        return "credential"
    return "token" if plain.endswith(("token", "xauth")) else None


def mask(secret: str, secrecy: str = "credential") -> str:
    """With a digest, so that two visitors' cookies still differ. A password's digest could be guessed."""
    is_word = secrecy == "token" and len(secret) < _SHORTEST_TOKEN
    if not secret or secret.startswith(MASK) or is_word or _MEASURE.fullmatch(secret):
        return secret
    if secrecy == "password" or len(secret) < _SHORTEST_TOKEN or secret.lower().startswith("basic "):
        return MASK
    return MASK + hashlib.blake2b(secret.encode(errors="replace"), digest_size=6).hexdigest()


def masked_text(text: str) -> str:
    """For a URL, a message, or a whole line in any format. Doing it again changes nothing."""
    text = _TOKEN_IN_PATH.sub(_mask_second, text)
    if "@" in text or "%40" in text:
        text = _EMAIL_IN_PATH.sub(_mask_second, text)
    if not (_SIGN.search(text) and _HINT.search(text.lower())):
        return text
    pieces: list[str] = []
    done = 0
    for found in _NAME.finditer(text):
        name, sign, quote = found.groups()
        if found.start() < done:
            continue
        in_url = sign == "=" and text[found.start() - 1 : found.start()] in ("?", "&", ";", "#")
        secrecy = secrecy_of(name, in_url)
        if secrecy == "token" and sign == ":" and not quote and _PROSE.match(text, found.end()):
            continue
        if secrecy or (in_url and _is_secret(text, found.end())):
            value = _VALUES.get(quote or sign, _VALUES["'"]).match(text, found.end())
            assert value
            pieces += [text[done : value.start()], mask(value[0], secrecy or "credential")]
            done = value.end()
    return _BARE.sub(lambda found: MASK, "".join([*pieces, text[done:]]))


def _mask_second(found: re.Match[str]) -> str:
    return found[1] + mask(found[2])


def _is_secret(text: str, start: int) -> bool:
    """Whether a query's value is a token or an address, or is itself a URL with a credential."""
    value = _PLAIN_VALUE.match(text, start)
    assert value
    inner = unquote(value[0]) if "%3d" in value[0].lower() and "%25" not in value[0] else ""
    return bool(_UNNAMED.match(value[0])) or (bool(inner) and masked_text(inner) != inner)
