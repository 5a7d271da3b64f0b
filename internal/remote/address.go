package remote

import (
	"errors"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

// maxPrefix leaves room in protocol.MaxName for our own part of a name.
const maxPrefix = 128

// An address is a remote's URL taken apart as far as all schemes agree. It is
// read as text: net/url refuses some that clients take, and quotes passwords
// in its errors.
type address struct {
	scheme  string
	url     string // for the helper: without the prefix parameter
	prefix  string
	secrets []string
}

func parseAddress(text string) (address, error) {
	scheme, rest, found := strings.Cut(text, "://")
	a := address{scheme: strings.ToLower(scheme)}
	if !found || scheme == "" || strings.Trim(a.scheme, "abcdefghijklmnopqrstuvwxyz0123456789+-.") != "" {
		return a, errors.New("it is not a URL such as redis://HOST, s3://BUCKET or file:///PATH")
	}
	if strings.ContainsFunc(rest, func(r rune) bool { return r < ' ' || r == 0x7f }) {
		return a, errors.New("it has a control character, such as a line break")
	}
	if a.scheme != "file" {
		if err := a.readAuthority(rest); err != nil {
			return a, err
		}
	}
	rest, query, _ := strings.Cut(rest, "?")
	a.url = a.scheme + "://" + rest
	separator := "?"
	for parameter := range strings.SplitSeq(query, "&") {
		name, value, _ := strings.Cut(parameter, "=")
		switch {
		case parameter == "":
		case name == "prefix":
			prefix, _ := url.QueryUnescape(value)
			if a.prefix = strings.Trim(prefix, "/"); len(a.prefix) > maxPrefix || !protocol.ValidName(a.prefix) {
				return a, errors.New("a prefix is up to 128 letters, digits and . _ - : /, and no part of it starts with a dot")
			}
		default:
			if namesSecret(name) {
				a.addSecret(value)
			}
			a.url += separator + parameter
			separator = "&"
		}
	}
	return a, nil
}

// readAuthority refuses a password that a parser would take for a host or a
// path, since that is where it would then be shown, or sent.
func (a *address) readAuthority(rest string) error {
	user, host := "", rest
	if at := strings.LastIndexByte(rest, '@'); at >= 0 {
		user, host = rest[:at], rest[at+1:]
	}
	_, err := url.PathUnescape(user)
	if err != nil || strings.ContainsFunc(user, func(r rune) bool { return r > '~' || strings.ContainsRune("/?# \"<>[\\]^`{|}", r) }) {
		return errors.New("percent-encode the special characters in its password (/ is %2F), and any @ after the host (%40)")
	}
	// PostgreSQL's client takes the host from a parameter or from the environment too.
	if (host == "" || strings.ContainsAny(host[:1], "/?#")) && !strings.HasPrefix(a.scheme, "postgres") && builtIn(a.scheme) {
		return errors.New("it names no host")
	}
	if builtIn(a.scheme) && config.HasBadPort(host) {
		return errors.New("what follows its host's colon is not a port; a password is written USER:PASSWORD@HOST")
	}
	if name, password, found := strings.Cut(user, ":"); found {
		if password != name { // which messages show, so that hiding it would only point it out
			a.addSecret(password)
		}
	} else if strings.HasPrefix(a.scheme, "http") {
		a.addSecret(user) // a name alone is often a token
	}
	return nil
}

func builtIn(scheme string) bool {
	switch scheme {
	case "redis", "rediss", "postgres", "postgresql", "mysql", "mongodb", "mongodb+srv", "s3", "http", "https", "file":
		return true
	}
	return false
}

func namesSecret(parameter string) bool {
	for _, word := range [...]string{"pass", "pwd", "secret", "token", "sig", "credential", "properties"} {
		if strings.Contains(strings.ToLower(parameter), word) {
			return true
		}
	}
	return false
}

func (a *address) addSecret(text string) {
	if text == "" {
		return
	}
	a.secrets = append(a.secrets, text)
	if plain, err := url.PathUnescape(text); err == nil && plain != text {
		a.secrets = append(a.secrets, plain)
	}
}

const withheld = "(a message that is not shown, as it may hold a secret of the URL)"

// repeats reports whether text holds secret, other than by chance within a longer word.
func repeats(text, secret string) bool {
	const tooLongForChance = 6
	isBreak := func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }
	if len(secret) >= tooLongForChance || strings.ContainsFunc(secret, isBreak) {
		return strings.Contains(text, secret)
	}
	return slices.Contains(strings.FieldsFunc(text, isBreak), secret)
}

// quote makes the words of a helper or a server fit for a message: one short
// line, with no secret of the URL and nothing that a terminal would obey.
func (a address) quote(said []byte) string {
	text := strings.ReplaceAll(string(said), a.url, "URL")
	for _, secret := range a.secrets {
		text = strings.NewReplacer(":"+secret+"@", ":xxxxx@", "/"+secret+"@", "/xxxxx@", "="+secret+"&", "=xxxxx&").Replace(text)
	}
	// Anywhere else it may be an ordinary word, which the gap would give away.
	if slices.ContainsFunc(a.secrets, func(secret string) bool { return repeats(text, secret) }) {
		return withheld
	}
	text = strings.Join(strings.FieldsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' }), " ")
	const most = 400
	if len(text) > most {
		return text[:most] + "..."
	}
	return text
}
