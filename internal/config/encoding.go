package config

import (
	"bytes"
	"encoding/binary"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/cachier-cli/cachier/internal/hint"
)

const (
	byteOrderMark = "\uFEFF"
	dosEndOfFile  = "\x1a"
)

// encoding is how an editor saved a file, kept so that an edit can save it the
// same way.
type encoding struct {
	wide    binary.AppendByteOrder // UTF-16's order; nil for UTF-8
	marked  bool
	newline string
}

// decode returns a file's text as UTF-8 with plain newlines.
func decode(path string, data []byte) (string, encoding, error) {
	const cure = "save the file as UTF-8"
	text, enc := string(data), encoding{newline: "\n"}
	if bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")) || bytes.HasPrefix(data, []byte("\x00\x00")) {
		return "", enc, hint.Errorf(cure, "%s: the file is UTF-32, or not text", path)
	}
	if order, isWide := wideOrder(data); isWide {
		if len(data)%2 != 0 {
			return "", enc, hint.Errorf(cure, "%s: the file starts as UTF-16, but has an odd number of bytes", path)
		}
		words := make([]uint16, len(data)/2)
		for i := range words {
			words[i] = order.Uint16(data[2*i:])
		}
		text, enc.wide = string(utf16.Decode(words)), order
	}
	text, enc.marked = strings.CutPrefix(text, byteOrderMark)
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
		if number++; !utf8.ValidString(line) {
			return "", enc, hint.Errorf(cure, "%s:%d: the line is not UTF-8", path, number)
		}
	}
	return text, enc, nil
}

type byteOrder interface {
	binary.ByteOrder
	binary.AppendByteOrder
}

// wideOrder recognises UTF-16 by its mark, or by the zero byte in its first
// character, which in TOML is always ASCII.
func wideOrder(data []byte) (byteOrder, bool) {
	switch {
	case len(data) < 2:
		return nil, false
	case data[0] == 0xff && data[1] == 0xfe, data[1] == 0:
		return binary.LittleEndian, true
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0:
		return binary.BigEndian, true
	}
	return nil, false
}

func (e encoding) encode(text string) []byte {
	text = strings.ReplaceAll(text, "\n", e.newline)
	if e.marked {
		text = byteOrderMark + text
	}
	if e.wide == nil {
		return []byte(text)
	}
	var data []byte
	for _, word := range utf16.Encode([]rune(text)) {
		data = e.wide.AppendUint16(data, word)
	}
	return data
}
