package tools

import (
	"archive/tar"
	"archive/zip"
	"compress/gzip"
	"encoding/binary"
	"io"
	"os"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/cachier-cli/cachier/internal/objects"
)

// beginsWith reports whether the file at p can be read, and begins with text.
func beginsWith(p, text string) bool {
	file, err := os.Open(p)
	if err != nil {
		return false
	}
	defer file.Close()
	head := make([]byte, len(text))
	_, err = io.ReadFull(file, head)
	return err == nil && string(head) == text
}

// IsPrecompiled reports whether the regular file at p may be a header or a module that clang has precompiled,
// or its index of such modules.
func IsPrecompiled(p string) bool {
	return path.Base(p) == "modules.idx" || isAmong(path.Ext(p), ".pch .pcm .gch") || beginsWith(p, "CPCH")
}

// isUncheckedBytecode reports whether the file at p is bytecode whose flags tell Python not to compare it with its source.
func isUncheckedBytecode(p string) bool {
	file, err := os.Open(p)
	if err != nil {
		return false
	}
	defer file.Close()
	var head [8]byte
	_, err = io.ReadFull(file, head[:])
	return err == nil && string(head[2:]) == "\r\n\x01\x00\x00\x00"
}

// TimesIn returns the mtimes of other files, in seconds, that the regular file at p holds. It knows the formats of ar,
// tar, zip, gzip and Python's bytecode, whichever program wrote them. Of a damaged file it returns what it can read.
func TimesIn(p string) []int64 {
	file, err := os.Open(p)
	if err != nil {
		return nil
	}
	defer file.Close()
	var head [12]byte
	if _, err := file.ReadAt(head[:], 0); err != nil {
		return nil
	}
	switch magic := string(head[:8]); {
	case magic == "!<arch>\n", magic == "!<thin>\n":
		return arTimes(file)
	case magic[2:] == "\r\n\x00\x00\x00\x00": // Bytecode that is checked by a hash has other flags.
		return []int64{int64(binary.LittleEndian.Uint32(head[8:]))}
	case magic[:4] == "PK\x03\x04":
		return zipTimes(p)
	case magic[:3] == "\x1f\x8b\x08":
		unpacked, err := gzip.NewReader(file)
		if err != nil {
			return nil
		}
		return append(tarTimes(unpacked), unpacked.ModTime.Unix())
	}
	return tarTimes(file)
}

func arTimes(file io.ReaderAt) (times []int64) {
	for header := range objects.Members(file) {
		second, _ := strconv.ParseUint(strings.TrimSpace(string(header[16:28])), 10, 62)
		times = append(times, int64(second))
	}
	return times
}

// tarTimes also returns the second before each member's time, which the writer may have rounded up.
func tarTimes(r io.Reader) (times []int64) {
	for archive := tar.NewReader(r); ; {
		member, err := archive.Next()
		if err != nil {
			return times
		}
		times = append(times, member.ModTime.Unix(), member.ModTime.Unix()-1)
	}
}

// zipTimes returns every second that a member's time could stand for. That time has no zone, and is rounded to an even second.
func zipTimes(p string) (times []int64) {
	archive, err := zip.OpenReader(p)
	if err != nil {
		return nil
	}
	defer archive.Close()
	for _, member := range archive.File {
		t := member.Modified
		local := time.Date(t.Year(), t.Month(), t.Day(), t.Hour(), t.Minute(), t.Second(), 0, time.Local)
		for _, second := range []int64{t.Unix(), local.Unix()} {
			times = append(times, second-1, second, second+1)
		}
	}
	return times
}
