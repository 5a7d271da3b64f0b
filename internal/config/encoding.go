package config

import (
	"bytes"
	"strings"
	"unicode/utf8"

	charset "golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/cachier-cli/cachier/internal/hint"
)

const (
	byteOrderMark = "\uFEFF"
	dosEndOfFile  = "\x1a"
)

// encoding is the character set, byte-order mark and line ending that a file was saved with. An edit
// saves the file in the same way.
type encoding struct {
	charset charset.Encoding
	hasBOM  bool
	newline string
}

// decode returns a file's text as UTF-8 with "\n" line endings, and the encoding that the file had. It
// is an error if data is neither UTF-8 nor UTF-16.
func decode(path string, data []byte) (string, encoding, error) {
	const cure = "save the file as UTF-8"
	text, enc := string(data), encoding{charset: charsetOf(data), newline: "\n"}
	if bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")) || bytes.HasPrefix(data, []byte("\x00\x00")) {
		return "", enc, hint.Errorf(cure, "%s: the file is UTF-32, or not text", path)
	}
	if enc.charset != charset.Nop {
		if len(data)%2 != 0 {
			return "", enc, hint.Errorf(cure, "%s: the file starts as UTF-16, but has an odd number of bytes", path)
		}
		text, _ = enc.charset.NewDecoder().String(text) // invalid input becomes U+FFFD, and is no error
	}
	text, enc.hasBOM = strings.CutPrefix(text, byteOrderMark)
	text = strings.TrimSuffix(strings.TrimLeft(text, byteOrderMark), dosEndOfFile)
	switch {
	case strings.Contains(text, "\r\n"):
		enc.newline = "\r\n"
	case strings.Contains(text, "\r") && !strings.Contains(text, "\n"):
		enc.newline = "\r"
	}
	text = strings.ReplaceAll(text, enc.newline, "\n")
	number := 0
	for line := range strings.Lines(text) {
		number++
		if !utf8.ValidString(line) {
			return "", enc, hint.Errorf(cure, "%s:%d: the line is not UTF-8", path, number)
		}
	}
	return text, enc, nil
}

// charsetOf recognises UTF-16 by its byte-order mark, or by the zero byte in its first character, which
// in TOML is always ASCII. For anything else it returns charset.Nop.
func charsetOf(data []byte) charset.Encoding {
	switch {
	case len(data) < 2:
	case data[0] == 0xff && data[1] == 0xfe, data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return charset.Nop
}

func (e encoding) encode(text string) ([]byte, error) {
	text = strings.ReplaceAll(text, "\n", e.newline)
	if e.hasBOM {
		text = byteOrderMark + text
	}
	return e.charset.NewEncoder().Bytes([]byte(text))
}
