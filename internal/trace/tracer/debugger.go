//go:build linux && (amd64 || arm64)

package tracer

import (
	"bytes"
	"debug/elf"
	"strings"
	"sync"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/proc"
)

// A process can have only one tracer. A followed process has no filter, so nothing shows that it is about to use ptrace,
// and that call would fail. So a program that may use ptrace is not followed at all. Debuggers do, and so does
// LeakSanitizer, at the exit of every program that is built with AddressSanitizer.

// linking is what an executable's dynamic symbols say of it.
type linking uint8

const (
	withoutPtrace linking = iota
	withPtrace
	linkedStatically
)

var linkingOf sync.Map // from fsys.Stamp to linking

// mayUsePtrace reports whether t's executable is linked with ptrace or a sanitizer, or preloads a sanitizer. For a static
// one that can't be told, and it returns inDoubt.
func (t *thread) mayUsePtrace(executable string, inDoubt bool) bool {
	if env, _ := t.words("environ"); strings.Contains(proc.Env(env).Get("LD_PRELOAD"), "san") {
		return true
	}
	info, err := fsys.Stat(executable)
	if err != nil {
		return inDoubt
	}
	known, ok := linkingOf.Load(info.Stamp)
	if !ok {
		known = readLinking(executable)
		linkingOf.Store(info.Stamp, known)
	}
	return known == withPtrace || known == linkedStatically && inDoubt
}

func readLinking(executable string) linking {
	file, err := elf.Open(executable)
	if err != nil {
		return linkedStatically
	}
	defer func() { _ = file.Close() }()
	section := file.Section(".dynstr")
	if section == nil {
		return linkedStatically
	}
	names, _ := section.Data()
	for _, sign := range []string{"ptrace\x00", "libasan.so", "liblsan.so", "libhwasan.so", "__asan_init", "__lsan_", "__hwasan_init"} {
		if bytes.Contains(names, []byte(sign)) {
			return withPtrace
		}
	}
	return withoutPtrace
}
