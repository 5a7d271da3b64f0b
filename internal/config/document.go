package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/units"
)

const (
	// maxFileSize limits a settings file, because every call reads it. It is enough for some thousands
	// of profiles.
	maxFileSize = 1 * units.MB
	// maxDepth is the number of parts in profile.NAME.SETTING.
	maxDepth = 3

	backslashCure = `put text with backslashes in single quotes: dir = 'C:\cache'`
)

// document is the text of a TOML file and the statements in it, with no check of their names or values.
// It comes from go-toml's parser rather than its decoder, which gives neither the line numbers that
// errors need nor the offsets that edits need.
type document struct {
	path       string
	text       string
	encoding   encoding
	statements []statement
}

// statement is a table's header or a `key = value`.
type statement struct {
	key     []string // in full, from the top of the file
	isTable bool
	inline  bool // it is, or is inside, a table in braces
	values  []string
	isArray bool

	line int
	// These are offsets in the document's text: where the statement, the last part of its key, and its
	// value start, and where the statement ends.
	start, nameStart, valueStart, end int
}

// readDocument reads and parses the file at path. A file that doesn't exist gives an empty document. An
// error means that the file can't be read, or has a mistake in its encoding or syntax.
func readDocument(path string) (*document, error) {
	var data []byte
	err := fsys.Patiently(func() (err error) {
		data, err = readLimited(path)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("read settings: %w", err)
	}
	text, enc, err := decode(path, data)
	if err != nil {
		return nil, err
	}
	doc := &document{path: path, text: text, encoding: enc}
	return doc, doc.parse()
}

// readLimited returns the contents of the regular file at path, or nil if there is no file. A file
// larger than maxFileSize is an error.
func readLimited(path string) ([]byte, error) {
	// Stat comes first, since opening a FIFO would hang. Stat is denied when HOME is another user's, as
	// after sudo -u, and that counts as having no file.
	info, err := os.Stat(path)
	switch {
	case path == os.DevNull, errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENOTDIR), errors.Is(err, fs.ErrPermission):
		return nil, nil
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, int64(maxFileSize)+1))
	if units.Size(len(data)) > maxFileSize {
		return nil, fmt.Errorf("%s is larger than the limit of %s", path, maxFileSize)
	}
	return data, err
}

func (d *document) parse() error {
	d.statements = nil
	if d.text == "" {
		return nil
	}
	var parser unstable.Parser
	parser.Reset([]byte(d.text))
	var table []string
	for parser.NextExpression() {
		node := parser.Expression()
		if node.Kind == unstable.KeyValue {
			if err := d.addKeyValue(table, node, false); err != nil {
				return err
			}
			continue
		}
		header := d.newStatement(nil, node)
		if node.Kind == unstable.ArrayTable || len(header.key) > maxDepth {
			return hint.Errorf("a profile starts with [profile.NAME]", "%s: a settings file can't hold an array of tables, or a table nested this deeply", d.position(header))
		}
		header.isTable = true
		table = header.key
		d.statements = append(d.statements, header)
	}
	if syntax, ok := errors.AsType[*unstable.ParserError](parser.Error()); ok {
		offset := min(max(cap(parser.Data())-cap(syntax.Highlight), 0), len(d.text))
		return hint.Errorf(syntaxHint(d.text, offset), "%s:%d: %s", d.path, 1+strings.Count(d.text[:offset], "\n"), syntax.Message)
	}
	return parser.Error()
}

// syntaxHint returns advice for the syntax error at offset. It never quotes the line, which may hold a
// password.
func syntaxHint(text string, offset int) string {
	line := text[lineStart(text, offset):lineEnd(text, offset)]
	switch {
	case strings.ContainsAny(line, "“”‘’"):
		return `use straight quotes ("), not curly ones`
	case strings.Contains(line, "\u00a0"):
		return "the line holds a no-break space: retype it"
	case strings.Contains(line, `\`):
		return backslashCure
	}
	return `a setting is written like max-size = "5GB" or input = ["src", "go.mod"], with text in quotes`
}

// newStatement starts a statement from a node's key.
func (d *document) newStatement(table []string, node *unstable.Node) statement {
	s := statement{key: slices.Clone(table), start: -1}
	for parts := node.Key(); parts.Next(); {
		raw := parts.Node().Raw
		s.key = append(s.key, string(parts.Node().Data))
		s.nameStart, s.end = int(raw.Offset), int(raw.Offset+raw.Length)
		if s.start < 0 {
			s.start = s.nameStart
		}
	}
	previous := statement{line: 1}
	if n := len(d.statements); n > 0 {
		previous = d.statements[n-1]
	}
	s.line = previous.line + strings.Count(d.text[previous.start:s.start], "\n")
	return s
}

func (d *document) addKeyValue(table []string, node *unstable.Node, inline bool) error {
	s, value := d.newStatement(table, node), node.Value()
	if len(s.key) > maxDepth {
		return hint.Errorf("a profile starts with [profile.NAME]", "%s: the name has too many parts", d.position(s))
	}
	s.valueStart = len(d.text) - len(strings.TrimLeft(d.text[s.end:], " \t="))
	s.end = int(node.Raw.Offset + node.Raw.Length)
	s.isTable, s.isArray = value.Kind == unstable.InlineTable, value.Kind == unstable.Array
	s.inline = inline || s.isTable
	switch {
	case s.isTable:
		d.statements = append(d.statements, s)
		for members := value.Children(); members.Next(); {
			if err := d.addKeyValue(s.key, members.Node(), true); err != nil {
				return err
			}
		}
		return nil
	case s.isArray:
		for items := value.Children(); items.Next(); {
			if kind := items.Node().Kind; kind == unstable.Array || kind == unstable.InlineTable {
				return fmt.Errorf(`%s: an array here holds only text, like ["a", "b"]`, d.position(s))
			}
			s.values = append(s.values, scalarText(items.Node()))
		}
	default:
		s.values = []string{scalarText(value)}
	}
	d.statements = append(d.statements, s)
	return nil
}

// scalarText returns a value as it would be typed after a flag.
func scalarText(node *unstable.Node) string {
	text := string(node.Data)
	if node.Kind == unstable.Integer {
		if n, err := strconv.ParseInt(text, 0, 64); err == nil {
			return strconv.FormatInt(n, 10)
		}
	}
	return text
}

// position returns "FILE:LINE" for s.
func (d *document) position(s statement) string { return d.path + ":" + strconv.Itoa(s.line) }

// lineStart returns the offset of the line that holds offset.
func lineStart(text string, offset int) int { return strings.LastIndexByte(text[:offset], '\n') + 1 }

// lineEnd returns the offset of the line after the one that holds offset.
func lineEnd(text string, offset int) int {
	if i := strings.IndexByte(text[offset:], '\n'); i >= 0 {
		return offset + i + 1
	}
	return len(text)
}
