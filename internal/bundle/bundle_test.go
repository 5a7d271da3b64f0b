package bundle

import (
	"archive/tar"
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

func sample(tb testing.TB) []byte {
	var file bytes.Buffer
	w, err := NewWriter(&file)
	if err == nil {
		err = errors.Join(
			w.Blob(entry.Blob{Digest: digest.OfString("content"), Size: 7}, strings.NewReader("content")),
			w.Entry(digest.Key{1}, entry.Sealed{Record: []byte("record"), Parts: []byte("parts"), Signature: []byte("signed")}),
			w.Close())
	}
	if err != nil {
		tb.Fatal(err)
	}
	return file.Bytes()
}

// contents joins all that Read shows.
func contents(file []byte) (string, error) {
	var all strings.Builder
	err := Read(bytes.NewReader(file), func(_ entry.Blob, r io.Reader) error {
		_, err := io.Copy(&all, io.LimitReader(r, 1<<20))
		return err
	}, func(s entry.Sealed) error {
		all.WriteString(" " + string(s.Record) + " " + string(s.Parts) + " " + string(s.Signature))
		return nil
	})
	return all.String(), err
}

func TestOnlyAWholeExportIsAccepted(t *testing.T) {
	const want = "content record parts signed"
	file := sample(t)
	if got, err := contents(file); got != want || err != nil {
		t.Fatalf("got %q, %v", got, err)
	}
	for n := range file {
		if _, err := contents(file[:n]); err == nil {
			t.Errorf("the first %d of %d bytes were accepted", n, len(file))
		}
		file[n] ^= 0x10
		if got, err := contents(file); err == nil && got != want {
			t.Errorf("with byte %d changed, got %q", n, got)
		}
		file[n] ^= 0x10
	}
}

func compress(tb testing.TB, archive []byte) []byte {
	z, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithEncoderLevel(zstd.SpeedFastest))
	if err != nil {
		tb.Fatal(err)
	}
	return z.EncodeAll(archive, nil)
}

func TestOtherMembersAreRefused(t *testing.T) {
	name := digest.OfString("").String()
	for want, h := range map[string]tar.Header{
		`"../x", which`:         {Name: "../x"},
		"which is no entry or":  {Name: blobDir + name, Typeflag: tar.TypeSymlink, Linkname: "/etc"},
		"larger than the limit": {Name: entryDir + name, Size: 1 << 40},
	} {
		var archive bytes.Buffer
		w := &Writer{tar: tar.NewWriter(&archive)}
		if err := errors.Join(w.file(headerName, []byte("1\n")), w.tar.WriteHeader(&h)); err != nil {
			t.Fatal(err)
		}
		if _, err := contents(compress(t, archive.Bytes())); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", h.Name, err, want)
		}
	}
}

// The archive is fuzzed before compression, which would otherwise stop nearly every input.
func FuzzRead(f *testing.F) {
	z, _ := zstd.NewReader(nil)
	archive, err := z.DecodeAll(sample(f), nil)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(archive)
	f.Fuzz(func(t *testing.T, archive []byte) {
		if _, err := contents(compress(t, archive)); err == nil && !bytes.Contains(archive, []byte(headerName)) {
			t.Error("accepted with no header")
		}
	})
}
