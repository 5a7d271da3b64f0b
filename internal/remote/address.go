package remote

import (
	"errors"
	"net/url"
	"strings"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

// maxPrefix leaves room in protocol.MaxName for our own part of a name.
const maxPrefix = 128

// An address is a remote's URL that has been parsed and checked.
type address struct {
	given  config.URL
	scheme string
	url    string // the URL that the helper gets, without the prefix parameter
	prefix string // the value of that parameter, which starts every value's name
}

// parseAddress parses a remote's URL. Its errors never quote the URL.
func parseAddress(text string) (address, error) {
	given := config.SplitURL(text)
	a := address{given: given, scheme: strings.ToLower(given.Scheme)}
	if err := a.check(); err != nil {
		return a, err
	}
	rest, query, _ := strings.Cut(text[len(given.Scheme):], "?")
	a.url = a.scheme + rest
	separator := "?"
	for parameter := range strings.SplitSeq(query, "&") {
		name, value, _ := strings.Cut(parameter, "=")
		switch {
		case parameter == "":
		case name == "prefix":
			prefix, _ := url.QueryUnescape(value)
			a.prefix = strings.Trim(prefix, "/")
			if len(a.prefix) > maxPrefix || !protocol.ValidName(a.prefix) {
				return a, errors.New("a prefix is up to 128 letters, digits and . _ - : /, and no part of it starts with a dot")
			}
		default:
			a.url += separator + parameter
			separator = "&"
		}
	}
	return a, nil
}

// check returns an error if the URL is malformed. In particular it refuses a password that a parser
// could read as part of the host or the path, because the password would then be shown in messages
// or sent to the wrong server.
func (a address) check() error {
	user, host := a.given.User, a.given.Rest
	_, err := url.PathUnescape(user)
	switch {
	case a.scheme == "":
		return errors.New("it is not a URL such as redis://HOST, s3://BUCKET or file:///PATH")
	case strings.ContainsFunc(user+host, func(r rune) bool { return r < ' ' || r == 0x7f }):
		return errors.New("it has a control character, such as a line break")
	case err != nil || strings.ContainsFunc(user, func(r rune) bool { return r > '~' || strings.ContainsRune("/?# \"<>[\\]^`{|}", r) }):
		return errors.New("percent-encode the special characters in its password (/ is %2F), and any @ after the host (%40)")
	case a.scheme == "file" || !builtIn(a.scheme):
	// PostgreSQL's client takes the host from a parameter or from the environment too.
	case (host == "" || strings.ContainsAny(host[:1], "/?#")) && !strings.HasPrefix(a.scheme, "postgres"):
		return errors.New("it names no host")
	case a.given.HasBadPort():
		return errors.New("what follows its host's colon is not a port; a password is written USER:PASSWORD@HOST")
	}
	return nil
}

// builtIn reports whether cachier-remote serves the scheme. Any other scheme needs its own helper.
func builtIn(scheme string) bool {
	switch scheme {
	case "redis", "rediss", "postgres", "postgresql", "mysql", "mongodb", "mongodb+srv", "s3", "http", "https", "file":
		return true
	}
	return false
}

const withheld = "(a message that is not shown, as it may hold a secret of the URL)"

// quote makes text from a helper or a server safe to show. It returns one short line of printable
// ASCII without the URL's secrets, or withheld if a secret may remain.
func (a address) quote(message []byte) string {
	text, safe := a.given.Scrub(strings.ReplaceAll(string(message), a.url, "URL"))
	if !safe {
		return withheld
	}
	text = strings.Join(strings.FieldsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' }), " ")
	const maxLength = 400
	if len(text) > maxLength {
		return text[:maxLength] + "..."
	}
	return text
}
