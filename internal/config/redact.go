package config

import (
	"strconv"
	"strings"
)

const hidden = "xxxxx"

// Redact returns a remote's URL with its secrets hidden. It works on the text,
// and hides too much rather than too little, because the URLs that end up in
// messages are often the malformed ones.
func Redact(url string) string {
	scheme, rest := "", url
	if i := strings.Index(url, "://"); i >= 0 && validScheme(url[:i]) {
		scheme, rest = url[:i+3], url[i+3:]
	}
	at := strings.LastIndexByte(rest, '@')
	// Without a scheme, the slashes that end the host can't be told from a mistyped "://".
	if scheme != "file://" && (HasBadPort(rest[at+1:]) || scheme == "" && at < 0 && strings.Count(rest, ":") > 1) {
		return scheme + hidden
	}
	if at < 0 || scheme == "file://" {
		return scheme + redactQuery(rest)
	}
	if strings.ContainsAny(rest[:at], "?=") {
		// The @ may end a password or lie inside a secret parameter.
		return scheme + hidden
	}
	user, _, hasPassword := strings.Cut(rest[:at], ":")
	if hasPassword {
		return scheme + user + ":" + hidden + redactQuery(rest[at:])
	}
	// A name alone is often a token.
	return scheme + hidden + redactQuery(rest[at:])
}

// HasBadPort reports whether one of the hosts at the start of text has a colon
// that no port follows. That is how a password looks when its @ was mistyped.
func HasBadPort(text string) bool {
	if end := strings.IndexAny(text, "/?#"); end >= 0 {
		text = text[:end]
	}
	for host := range strings.SplitSeq(text, ",") {
		if strings.HasPrefix(host, "[") {
			host = host[strings.IndexByte(host, ']')+1:]
		}
		if _, port, _ := strings.Cut(host, ":"); port != "" {
			if _, err := strconv.ParseUint(port, 10, 16); err != nil {
				return true
			}
		}
	}
	return false
}

func redactQuery(url string) string {
	base, query, found := strings.Cut(url, "?")
	if !found {
		if strings.Contains(url, "=") && namesSecret(url) {
			return hidden // a connection string: "host=db password=..."
		}
		return url
	}
	params := strings.Split(query, "&")
	for i, param := range params {
		name, value, _ := strings.Cut(param, "=")
		if namesSecret(name) || strings.Contains(value, "%40") || strings.Contains(value, "=") {
			params[i] = name + "=" + hidden
		}
	}
	return base + "?" + strings.Join(params, "&")
}

func namesSecret(text string) bool {
	text = strings.ToLower(text)
	for _, word := range [...]string{"pass", "pwd", "secret", "token", "bearer", "key", "sig", "credential", "properties"} {
		if strings.Contains(text, word) {
			return true
		}
	}
	return false
}

func validScheme(scheme string) bool {
	return scheme != "" && strings.Trim(strings.ToLower(scheme), "abcdefghijklmnopqrstuvwxyz0123456789+-.") == ""
}
