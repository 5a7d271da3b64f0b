package config

import (
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

const redacted = "xxxxx"

// URL is a remote's URL, split into the parts that all schemes have in common. It doesn't use net/url,
// which refuses some URLs that database clients accept, and quotes passwords in its errors.
type URL struct {
	Scheme string // as spelled; empty if the text is not a URL
	User   string // up to the last @, with any password
	Rest   string // the hosts, path and query

	hasUser bool
}

// SplitURL splits text into the parts of a URL. It accepts any text.
func SplitURL(text string) URL {
	u := URL{Rest: text}
	if scheme, rest, found := strings.Cut(text, "://"); found && scheme != "" &&
		strings.Trim(strings.ToLower(scheme), "abcdefghijklmnopqrstuvwxyz0123456789+-.") == "" {
		u.Scheme, u.Rest = scheme, rest
	}
	if at := strings.LastIndexByte(u.Rest, '@'); at >= 0 && !u.isFile() {
		u.User, u.Rest, u.hasUser = u.Rest[:at], u.Rest[at+1:], true
	}
	return u
}

func (u URL) isFile() bool { return strings.EqualFold(u.Scheme, "file") }

// Redact returns a remote's URL with its secrets hidden. It hides too much rather
// than too little, because the URLs that end up in messages are often the malformed ones.
func Redact(text string) string {
	u, shown := SplitURL(text), ""
	if u.Scheme != "" {
		shown = u.Scheme + "://"
	}
	switch name, _, hasPassword := strings.Cut(u.User, ":"); {
	case u.HasBadPort(),
		u.Scheme == "" && !u.hasUser && strings.Count(text, ":") > 1, // perhaps a mistyped "://"
		strings.ContainsAny(u.User, "?="):                            // the @ may lie inside a secret parameter
		return shown + redacted
	case hasPassword:
		shown += name + ":" + redacted + "@"
	case u.hasUser: // a name alone is often a token
		shown += redacted + "@"
	}
	rest, _ := redactQuery(u.Rest)
	return shown + rest
}

// RedactMessage applies Redact to each URL in a message, such as one that
// echoes the value of a mistyped flag.
func RedactMessage(message string) string {
	words := strings.Split(message, " ")
	for i, word := range words {
		if before, after, isURL := strings.Cut(word, "://"); isURL && !strings.HasSuffix(before, "file") {
			rest := strings.TrimRight(after, `":,`)
			words[i] = before + Redact("x://" + rest)[1:] + after[len(rest):]
		}
	}
	return strings.Join(words, " ")
}

// Scrub returns a client's or server's message with the URL's secrets redacted, where they appear as
// part of a URL. It reports false if a secret appears anywhere else, and the message must then not be
// shown. The secret may be an ordinary word there, which a reader could guess from the gap.
func (u URL) Scrub(message string) (string, bool) {
	_, secrets := redactQuery(u.Rest)
	// A password that equals the user's name is not treated as a secret. Databases name the user in
	// their messages, so hiding that word would only reveal that it is the password.
	if name, password, found := strings.Cut(u.User, ":"); found && password != name {
		secrets = append(secrets, password)
	} else if !found && strings.HasPrefix(strings.ToLower(u.Scheme), "http") {
		secrets = append(secrets, name)
	}
	for _, secret := range secrets {
		inPath, _ := url.PathUnescape(secret)
		inQuery, _ := url.QueryUnescape(secret)
		secrets = append(secrets, inPath, inQuery)
	}
	secrets = slices.DeleteFunc(secrets, func(s string) bool { return s == "" })
	for _, s := range secrets {
		message = strings.NewReplacer(":"+s+"@", ":"+redacted+"@", "/"+s+"@", "/"+redacted+"@", "="+s+"&", "="+redacted+"&").Replace(message)
	}
	if slices.ContainsFunc(secrets, func(s string) bool { return containsSecret(message, s) }) {
		return "", false
	}
	return message, true
}

// containsSecret reports whether text holds secret. A short secret of letters and digits counts only as
// a whole word, since it could occur by chance within a longer word.
func containsSecret(text, secret string) bool {
	const tooLongForChance = 6
	isBreak := func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }
	if len(secret) >= tooLongForChance || strings.ContainsFunc(secret, isBreak) {
		return strings.Contains(text, secret)
	}
	return slices.Contains(strings.FieldsFunc(text, isBreak), secret)
}

// HasBadPort reports whether one of the hosts has a colon that no port
// follows. That is how a password looks when its @ was mistyped.
func (u URL) HasBadPort() bool {
	hosts := u.Rest[:strings.IndexAny(u.Rest+"/", "/?#")]
	for host := range strings.SplitSeq(hosts, ",") {
		if strings.HasPrefix(host, "[") {
			host = host[strings.IndexByte(host, ']')+1:]
		}
		if _, port, _ := strings.Cut(host, ":"); port != "" {
			if _, err := strconv.ParseUint(port, 10, 16); err != nil {
				return !u.isFile()
			}
		}
	}
	return false
}

// redactQuery returns text with the values of its secret query parameters redacted, and a list of those
// values.
func redactQuery(text string) (shown string, secrets []string) {
	base, query, found := strings.Cut(text, "?")
	if !found {
		if strings.Contains(text, "=") && suggestsSecret(text) {
			return redacted, nil // a connection string: "host=db password=..."
		}
		return text, nil
	}
	params := strings.Split(query, "&")
	for i, param := range params {
		name, value, _ := strings.Cut(param, "=")
		namesFile := name == "sslkey" || strings.HasSuffix(strings.ToLower(name), "file") // a file's name is no secret, and errors need to show it
		if suggestsSecret(name) && !namesFile || strings.Contains(value, "%40") || strings.Contains(value, "=") {
			params[i], secrets = name+"="+redacted, append(secrets, value)
		}
	}
	return base + "?" + strings.Join(params, "&"), secrets
}

func suggestsSecret(text string) bool {
	words := []string{"pass", "pwd", "secret", "token", "bearer", "key", "sig", "credential", "properties"}
	return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(strings.ToLower(text), word) })
}
