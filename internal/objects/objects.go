// Package objects reads the parts of object files, libraries and executables in which a plain search would find no text.
package objects

import (
	"bytes"
	"compress/zlib"
	"debug/elf"
	"io"
	"iter"
	"strconv"
	"strings"

	"github.com/klauspost/compress/zstd"
)

const (
	elfMagic, archiveMagic, bitcodeMagic, zstdMagic = "\x7fELF", "!<arch>\n", "BC\xc0\xde", "\x28\xb5\x2f\xfd"
	// largestPart bounds the memory for one section. A larger one is taken to hold every text that is sought.
	largestPart = 256 << 20
)

// Unpack writes to w what the file holds in compressed form. LLVM's bitcode can't be unpacked without parsing it, so of
// that Unpack writes those of texts that it finds there. It writes nothing for a file of another format, and as much
// as it can read of a damaged one.
func Unpack(w io.Writer, file *io.SectionReader, texts []string) {
	if !beginsWith(file, archiveMagic) {
		unpackObject(w, file, texts)
		return
	}
	for _, member := range Members(file) {
		unpackObject(w, member, texts)
	}
}

func beginsWith(file io.ReaderAt, magic string) bool {
	head := make([]byte, len(magic))
	_, _ = file.ReadAt(head, 0)
	return string(head) == magic
}

func unpackObject(w io.Writer, file *io.SectionReader, texts []string) {
	switch {
	case beginsWith(file, elfMagic):
		unpackELF(w, file, texts)
	case beginsWith(file, bitcodeMagic):
		withContent(w, file, file.Size(), texts, func(code []byte) { searchBitcode(w, code, texts) })
	}
}

// Members yields the header and the content of each member of an archive that ar made. A thin archive has the content
// only of its own tables, whose names begin with a slash and no digit.
func Members(archive io.ReaderAt) iter.Seq2[[]byte, *io.SectionReader] {
	return func(yield func([]byte, *io.SectionReader) bool) {
		header := make([]byte, 60)
		thin := beginsWith(archive, "!<thin>\n")
		for at := int64(len(archiveMagic)); ; {
			if _, err := archive.ReadAt(header, at); err != nil {
				return
			}
			at += int64(len(header))
			size, _ := strconv.ParseUint(strings.TrimSpace(string(header[48:58])), 10, 62)
			if thin && (header[0] != '/' || header[1]-'0' <= 9) {
				size = 0
			}
			if !yield(header, io.NewSectionReader(archive, at, int64(size))) {
				return
			}
			at += int64(size + size%2)
		}
	}
}

func unpackELF(w io.Writer, file io.ReaderAt, texts []string) {
	object, err := elf.NewFile(file)
	if err != nil {
		return
	}
	for _, s := range object.Sections {
		switch {
		case s.Flags&elf.SHF_COMPRESSED != 0, strings.HasPrefix(s.Name, ".zdebug"):
			_, _ = io.Copy(w, s.Open())
		case s.Name == ".llvmbc", s.Name == ".llvm.lto":
			withContent(w, s.Open(), int64(s.Size), texts, func(code []byte) { searchBitcode(w, code, texts) })
		case strings.HasPrefix(s.Name, ".gnu.lto_"), s.Name == "__llvm_covmap", s.Name == "__llvm_prf_names":
			withContent(w, s.Open(), int64(s.Size), texts, func(data []byte) { unpackStreams(w, data) })
		}
	}
}

func withContent(w io.Writer, part io.Reader, size int64, texts []string, use func([]byte)) {
	if size < 0 || size > largestPart {
		_, _ = io.WriteString(w, strings.Join(texts, "\x00"))
		return
	}
	content, _ := io.ReadAll(part)
	use(content)
}

// unpackStreams writes the content of the zlib and zstd streams that lie anywhere in data, between their formats' own headers.
func unpackStreams(w io.Writer, data []byte) {
	for len(data) >= len(zstdMagic) {
		rest := bytes.NewReader(data)
		if bytes.HasPrefix(data, []byte(zstdMagic)) {
			if stream, err := zstd.NewReader(rest, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true)); err == nil {
				_, _ = io.Copy(w, stream)
				stream.Close()
			}
			return
		}
		const deflateWith32K, checkDivisor = 0x78, 31
		if data[0] == deflateWith32K && (int(data[0])<<8|int(data[1]))%checkDivisor == 0 {
			if stream, err := zlib.NewReader(rest); err == nil {
				if _, err := io.Copy(w, stream); err == nil {
					data = data[len(data)-rest.Len():]
					continue
				}
			}
		}
		data = data[1:]
	}
}

// searchBitcode writes those of texts that are in LLVM's bitcode. A string there may begin at any bit. Its characters
// take 7 or 8 bits each, or two groups of 6 bits of which the first has a flag that says that the second follows.
func searchBitcode(w io.Writer, code []byte, texts []string) {
	encodings := map[uint]func(c byte) uint{
		7:  func(c byte) uint { return uint(c & 0x7f) },
		8:  func(c byte) uint { return uint(c) },
		12: func(c byte) uint { return uint(c&31) | 32 | uint(c>>5)<<6 },
	}
	for _, text := range texts {
		for width, encode := range encodings {
			for skip := range uint(8) {
				if bytes.Contains(code, wholeBytes(text, width, skip, encode)) {
					_, _ = io.WriteString(w, text)
				}
			}
		}
	}
}

// wholeBytes packs text, lowest bit first, and returns the whole bytes that follow its first skip bits.
func wholeBytes(text string, width, skip uint, encode func(byte) uint) (packed []byte) {
	var bits, count uint
	for i := range len(text) {
		bits, count = bits|encode(text[i])<<count, count+width
		drop := min(skip, count)
		bits, count, skip = bits>>drop, count-drop, skip-drop
		for ; count >= 8; bits, count = bits>>8, count-8 {
			packed = append(packed, byte(bits))
		}
	}
	return packed
}
