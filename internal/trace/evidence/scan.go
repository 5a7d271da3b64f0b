package evidence

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/wire"
)

// Mark is a set of the things other than variables that a scan can find.
type Mark uint16

// The marks.
const (
	MarkBinary      Mark = 1 << iota // a NUL byte, so the content is not text
	MarkCompares                     // a shell operator that compares files, such as -nt
	MarkClock                        // __TIME__ or __DATE__, which SOURCE_DATE_EPOCH fixes
	MarkFileTime                     // __TIMESTAMP__, which SOURCE_DATE_EPOCH doesn't fix
	MarkUnreadable                   // an archive that could not be opened
	MarkShellRandom                  // a shell's $RANDOM
	MarkShellClock                   // a shell's $EPOCHSECONDS
	MarkScriptClock                  // JavaScript that reads the clock, such as Date.now
	MarkShellPath                    // a shell's $PATH, other than to add a directory to it
	MarkFileName                     // __FILE__, or another way for a source to get its own path
	MarkGetenv                       // the function with which a specs file of GCC's reads a variable
)

// Findings is the result of a scan: the mentions of variables, and the marks. It depends only on the content and on
// the places that were sought, so it can be remembered under those.
type Findings struct {
	mentions []Mention
	marks    Mark
	named    places.Set // the places whose paths the content has
}

// IsEmpty reports whether the scan found nothing that is evidence.
func (f Findings) IsEmpty() bool {
	return len(f.mentions) == 0 && f.marks&^MarkBinary == 0 && f.named == 0
}

// needle is a text that a scan looks for.
type needle struct {
	text   string
	prefix bool // The text is the start of the names of a whole family of variables.
	start  bool // The text is the start of some variables' names, and counts only as a word of its own in text.
	mark   Mark // This is the mark that the text gives, or zero if it names a variable.
}

// needles indexes all the needles by their first two bytes.
type needles struct {
	starts [1 << 16]bool
	from   map[uint16][]needle
}

func pairAt[T string | []byte](p T, i int) uint16 { return uint16(p[i]) | uint16(p[i+1])<<8 }

var allNeedles = sync.OnceValue(func() *needles {
	all := &needles{from: map[uint16][]needle{}}
	put := func(n needle) {
		if pair := pairAt(n.text, 0); !slices.Contains(all.from[pair], n) {
			all.starts[pair], all.from[pair] = true, append(all.from[pair], n)
		}
	}
	add := func(words string, as Mark) {
		for word := range strings.FieldsSeq(words) {
			text, prefix := strings.CutSuffix(word, "*")
			put(needle{text: text, prefix: prefix, mark: as})
		}
	}
	add(incidental, 0)
	for word := range strings.FieldsSeq(incidental) {
		for at := range len(word) {
			if word[at] == '_' {
				put(needle{text: word[:at+1], start: true})
			}
		}
	}
	add(terminal, 0)
	add("-nt -ot -ef GLOBSORT", MarkCompares)
	for _, test := range []string{"[ -N", "test -N"} {
		put(needle{text: test, mark: MarkCompares})
	}
	for name := range strings.FieldsSeq("DATE TIME DATE_NUM TIME_NUM UTC_DATE UTC_TIME UTC_DATE_NUM UTC_TIME_NUM POSIX_TIME") {
		add("__"+name+"__ __?"+name+"?__", MarkClock) // NASM has all of these.
	}
	add("__TIMESTAMP__", MarkFileTime)
	add("RANDOM SRANDOM", MarkShellRandom)
	add("EPOCHSECONDS EPOCHREALTIME", MarkShellClock)
	add("Date.now Date()", MarkScriptClock)
	add("PATH", MarkShellPath)
	add("__FILE__ __BASE_FILE__ __builtin_FILE source_location file! -funique-internal-linkage-names", MarkFileName)
	add("%:getenv", MarkGetenv)
	return all
})

// lookalikes are names that many binaries hold, and that happen to contain a variable's name. They are not evidence.
var lookalikes = [...]string{
	"SYS_SETHOSTNAME", "SYS_GETHOSTNAME", "NT_GNU_BUILD_ID", "GIT_COMMITTER_", "_WORKSPACE_WRAPPER",
	"ajorImageVersion", "inorImageVersion",
}

// margin is longer than any name that a scan can find. Consecutive pieces of a file overlap by twice this length, so
// that a name on the boundary is seen whole.
const margin = 128

func isWordByte(b byte) bool { return b == '_' || b-'0' < 10 || (b|0x20)-'a' < 26 }

// isWord reports whether a scan could find name: it is short enough, and has only letters, digits and underscores.
func isWord(name string) bool {
	return len(name) < margin && !slices.ContainsFunc([]byte(name), func(b byte) bool { return !isWordByte(b) })
}

// scanner gathers the findings of one file.
type scanner struct {
	Findings
	places places.Places
	seen   map[Mention]bool
	binary bool // The current file or archive member has had a NUL byte.
}

// ScanText returns the findings of a short text.
func ScanText(text string) Findings {
	var s scanner
	s.search([]byte(text), 0, len(text))
	return s.Findings
}

// ScanFile returns the findings of a file. It also looks inside a jar or any other zip file, whose members a runtime
// may load. An archive that can't be unpacked gives MarkUnreadable. It also seeks the paths of the given places, of
// which there may be none. An error means that the file itself can't be read.
func ScanFile(file io.ReaderAt, size int64, at places.Places) (Findings, error) {
	s := scanner{places: at}
	isZip, err := s.stream(io.NewSectionReader(file, 0, size))
	if err == nil && isZip && s.archive(file, size, 0) != nil {
		s.marks |= MarkUnreadable
	}
	return s.Findings, err
}

// stream scans r, and reports whether it is a zip file. A zip file may have a launcher script before its first member.
func (s *scanner) stream(r io.Reader) (isZip bool, _ error) {
	buf := digest.GetPiece()
	defer buf.Release()
	s.binary = false
	for have, from := 0, 0; ; {
		n, err := io.ReadFull(r, buf[have:])
		piece := buf[:have+n]
		if have == 0 {
			const member = "PK\x03\x04"
			isZip = bytes.HasPrefix(piece, []byte(member)) || bytes.HasPrefix(piece, []byte("#!")) && bytes.Contains(piece, []byte(member))
		}
		s.binary = s.binary || bytes.IndexByte(piece, 0) >= 0
		if s.binary {
			s.marks |= MarkBinary
		}
		if s.places.Root != "" {
			s.named |= s.places.NamedIn(string(piece))
		}
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			s.search(piece, from, len(piece))
			return isZip, nil
		} else if err != nil {
			return false, err
		}
		s.search(piece, from, len(piece)-margin)
		have, from = copy(buf[:], piece[len(piece)-2*margin:]), margin
	}
}

var errTooDeep = errors.New("the archive is too large or too deep")

// archive scans the members of a zip file. depth is the number of archives that it lies in.
func (s *scanner) archive(file io.ReaderAt, size int64, depth int) error {
	const deepest, largestInner, mostUnpacked = 2, 128 << 20, 2 << 30
	members, err := zip.NewReader(file, size)
	if err != nil {
		return err
	}
	room := uint64(mostUnpacked)
	for _, member := range members.File {
		if member.UncompressedSize64 > room {
			return errTooDeep
		}
		room -= member.UncompressedSize64
		content, err := member.Open()
		if err != nil {
			return err
		}
		isZip, err := s.stream(content)
		if err = errors.Join(err, content.Close()); err != nil {
			return err
		}
		if !isZip {
			continue
		}
		if depth == deepest || member.UncompressedSize64 > largestInner {
			return errTooDeep
		}
		if err := s.innerArchive(member, depth+1); err != nil {
			return err
		}
	}
	return nil
}

func (s *scanner) innerArchive(member *zip.File, depth int) error {
	content, err := member.Open()
	if err != nil {
		return err
	}
	defer content.Close()
	whole, err := io.ReadAll(content)
	if err != nil {
		return err
	}
	return s.archive(bytes.NewReader(whole), int64(len(whole)), depth)
}

// search finds the needles that begin in p[from:to].
func (s *scanner) search(p []byte, from, to int) {
	all := allNeedles()
	for i, end := from, min(to, len(p)-1); i < end; i++ {
		pair := pairAt(p, i)
		if !all.starts[pair] {
			continue
		}
		for _, n := range all.from[pair] {
			if len(p)-i >= len(n.text) && string(p[i:i+len(n.text)]) == n.text {
				s.found(n, p, i)
			}
		}
	}
}

// found adds the mark or the mention for a needle that occurs at p[at]. In text, a needle counts only at the start of a
// word. In a binary, a variable's name counts anywhere, and a mark never does.
func (s *scanner) found(n needle, p []byte, at int) {
	end := at + len(n.text)
	for end < min(len(p), at+margin) && isWordByte(p[end]) {
		end++
	}
	begins, ends := at == 0 || !isWordByte(p[at-1]), end == at+len(n.text)
	switch {
	case n.mark == MarkShellPath:
		if ends && !s.binary && usesPath(p, at) {
			s.marks |= n.mark
		}
	case n.mark == MarkGetenv && !s.binary:
		s.marks |= n.mark
	case n.mark != 0:
		if begins && ends && !s.binary && (n.mark&(MarkShellRandom|MarkShellClock) == 0 || isExpanded(p, at)) {
			s.marks |= n.mark
		}
	case n.start:
		if begins && ends && !s.binary {
			s.add(Mention{Text: n.text, Match: MatchPrefix})
		}
	case s.binary && terminalNames().has(n.text): // Nearly every binary has TERM, if only in SIGTERM.
	case s.binary && inLookalike(p, at, n.text):
	case s.binary && n.prefix:
		s.add(Mention{Text: string(p[at:end]), Match: MatchPacked})
	case s.binary, begins && ends && !n.prefix:
		s.add(Mention{Text: n.text})
	case begins && n.prefix && p[end-1] == '_': // A word such as CI_COMMIT_ is only the start of a name.
		s.add(Mention{Text: string(p[at:end]), Match: MatchPrefix})
	case begins && n.prefix:
		s.add(Mention{Text: string(p[at:end])})
	}
}

// isExpanded reports whether a shell would expand the name at p[at], and not merely to name a temporary file. Such a
// name has the process's id on the same line, as in every configure script.
func isExpanded(p []byte, at int) bool {
	before, after := p[max(at-margin, 0):at], p[at:min(at+margin, len(p))]
	before = before[bytes.LastIndexByte(before, '\n')+1:]
	after, _, _ = bytes.Cut(after, []byte("\n"))
	line := string(before)
	expanded := strings.HasSuffix(line, "$") || strings.HasSuffix(line, "${") || strings.Contains(line, "((") || strings.Contains(line, "$[")
	return expanded && !strings.HasPrefix(strings.TrimSpace(line), "#") && !strings.Contains(line+string(after), "$$")
}

// usesPath reports whether a shell would expand the word PATH at p[at], other than on a line that sets PATH.
func usesPath(p []byte, at int) bool {
	line := p[max(at-margin, 0):at]
	line = line[bytes.LastIndexByte(line, '\n')+1:]
	return bytes.HasSuffix(bytes.TrimRight(line, "{#"), []byte("$")) && !bytes.Contains(line, []byte("PATH="))
}

// inLookalike reports whether the name at p[at] is part of one of the lookalikes.
func inLookalike(p []byte, at int, name string) bool {
	for _, other := range lookalikes {
		if before := strings.Index(other, name); before >= 0 && before <= at && bytes.HasPrefix(p[at-before:], []byte(other)) {
			return true
		}
	}
	return false
}

func (s *scanner) add(m Mention) {
	if s.seen == nil {
		s.seen = map[Mention]bool{}
	}
	if !s.seen[m] {
		s.seen[m], s.mentions = true, append(s.mentions, m)
	}
}

func (f *Findings) encode(w *wire.Writer) {
	w.Uint(uint64(f.marks))
	w.Uint(uint64(f.named))
	encodeMentions(w, f.mentions, true)
}

func (f *Findings) decode(r *wire.Reader) {
	f.marks, f.named, f.mentions = Mark(r.Uint()), places.Set(r.Uint()), decodeMentions(r)
}
