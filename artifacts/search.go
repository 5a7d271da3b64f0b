package artifacts

import (
	"bytes"
	"io"
	"maps"
	"math"
	"slices"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/objects"
	"github.com/cachier-cli/cachier/internal/parallel"
)

// Sightings has, for each text that was found, the first place that holds it:
// a file's Path, or else "stdout" or "stderr".
type Sightings map[string]string

// Search finds which of texts occur in a stored result: in a file's name or content, in a symlink's text, or in a
// stream. It skips untouched files, which are no part of a result. The blobs must be in the store, and a *DamageError
// means that one is missing or damaged.
func (s *Store) Search(texts []string, files []entry.File, streams entry.Streams) (Sightings, error) {
	files = slices.DeleteFunc(slices.Clone(files), func(f entry.File) bool { return f.Untouched })
	seen, err := s.searchFiles(texts, files, func(i int, w io.Writer) error { return s.copyBlob(w, files[i].Blob) })
	if err != nil || len(seen) == len(texts) {
		return seen, err
	}
	playback, err := s.OpenStreams(streams)
	if err != nil {
		return nil, err
	}
	defer playback.Close()
	scanners := map[Stream]*scanner{Stdout: newScanner(texts), Stderr: newScanner(texts)}
	err = playback.Play(func(stream Stream, p []byte) error {
		_, err := scanners[stream].Write(p)
		return err
	})
	seen.Add(scanners[Stdout].found, Stdout.String())
	seen.Add(scanners[Stderr].found, Stderr.String())
	return seen, err
}

// SearchUnpacked is Search for files alone. It also looks into the parts of machine code that compilers compress or pack.
func (s *Store) SearchUnpacked(texts []string, files []entry.File) (Sightings, error) {
	files = slices.DeleteFunc(slices.Clone(files), func(f entry.File) bool { return f.Untouched })
	return s.searchFiles(texts, files, func(i int, w io.Writer) error {
		if err := s.copyBlob(w, files[i].Blob); err != nil {
			return err
		}
		content, err := s.OpenUnchecked(files[i].Blob)
		if err != nil {
			return err
		}
		defer content.Close()
		objects.Unpack(w, io.NewSectionReader(content, 0, files[i].Blob.Size), texts)
		return nil
	})
}

// SearchUntouched is like Search, for the files in l that the run left alone. They have no blobs, so it reads them in
// place. name turns a file's absolute path into the name that is searched and reported.
func (s *Store) SearchUntouched(texts []string, l *Listing, name func(abs string) string) (Sightings, error) {
	files := make([]entry.File, len(l.untouched))
	for i, f := range l.untouched {
		files[i] = entry.File{Path: name(f.path), Kind: entry.Regular}
	}
	return s.searchFiles(texts, files, func(i int, w io.Writer) error {
		f, _, err := fsys.Open(l.untouched[i].path)
		if err != nil {
			return err
		}
		defer f.Close()
		_, err = copyFile(w, f)
		return err
	})
}

// Among returns the sightings of the given texts.
func (s Sightings) Among(texts []string) Sightings {
	some := maps.Clone(s)
	maps.DeleteFunc(some, func(text, _ string) bool { return !slices.Contains(texts, text) })
	return some
}

// Add notes that the texts were found at place, unless they have been found already.
func (s Sightings) Add(texts []string, place string) {
	for _, text := range texts {
		if _, known := s[text]; !known {
			s[text] = place
		}
	}
}

// Any returns the place that sorts first, so that the answer is always the same. It reports false if no text was found.
func (s Sightings) Any() (place string, ok bool) {
	if len(s) == 0 {
		return "", false
	}
	return slices.Min(slices.Collect(maps.Values(s))), true
}

// searchFiles searches the names, link texts and content of files. content must write the content of the regular file
// files[i] to w.
func (s *Store) searchFiles(texts []string, files []entry.File, content func(i int, w io.Writer) error) (Sightings, error) {
	found := make([][]string, len(files))
	err := parallel.Each(len(files), s.Hasher.Workers, func(i int) (err error) {
		scan := newScanner(texts)
		scan.look([]byte(files[i].Path))
		scan.look([]byte(files[i].Target))
		if files[i].Kind == entry.Regular {
			err = content(i, scan)
		}
		found[i] = scan.found
		return err
	})
	seen := Sightings{}
	for i := range files {
		seen.Add(found[i], files[i].Path)
	}
	return seen, err
}

// copyBlob writes b's content to w in order. It returns a *DamageError if the content doesn't match its digest.
func (s *Store) copyBlob(w io.Writer, b entry.Blob) error {
	f, err := s.open(b)
	if err != nil {
		return err
	}
	defer f.Close()
	got, err := copyFile(w, f)
	if err == nil && got != b.Digest {
		return &DamageError{s.Path(b.Digest), ErrMismatch}
	}
	return err
}

func copyFile(w io.Writer, f fsys.File) (digest.Digest, error) {
	sum, _, err := digest.ReadAll(io.TeeReader(io.NewSectionReader(f, 0, math.MaxInt64), w))
	return sum, err
}

// scanner is a writer that looks for texts in what is written to it, even where a text spans several writes.
type scanner struct {
	wanted, found []string
	overlap       int    // one less than the length of the longest text
	tail          []byte // the last overlap bytes that were written
}

func newScanner(texts []string) *scanner {
	s := &scanner{wanted: slices.Clone(texts)}
	for _, text := range texts {
		s.overlap = max(s.overlap, len(text)-1)
	}
	return s
}

func (s *scanner) Write(p []byte) (int, error) {
	s.tail = append(s.tail, p[:min(len(p), s.overlap)]...)
	s.look(s.tail)
	s.look(p)
	if len(p) > s.overlap {
		s.tail = append(s.tail[:0], p[len(p)-s.overlap:]...)
	}
	s.tail = s.tail[max(0, len(s.tail)-s.overlap):]
	return len(p), nil
}

func (s *scanner) look(p []byte) {
	s.wanted = slices.DeleteFunc(s.wanted, func(text string) bool {
		holds := bytes.Contains(p, []byte(text))
		if holds {
			s.found = append(s.found, text)
		}
		return holds
	})
}
