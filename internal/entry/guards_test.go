package entry

import (
	"runtime"
	"testing"

	"github.com/cachier-cli/cachier/internal/digest"
)

func TestImpossibleValuesAreNeitherSealedNorOpened(t *testing.T) {
	spoilers := map[string]func(*Entry){
		"no key":            func(e *Entry) { e.Key = digest.Key{} },
		"a negative exit":   func(e *Entry) { e.Exit = -1 },
		"a negative time":   func(e *Entry) { e.Duration = -1 },
		"a negative offset": func(e *Entry) { e.StdinOffset = -1 },
		"a negative limit":  func(e *Entry) { e.MaxAge = Never - 1 },
		"a negative stream": func(e *Entry) { e.Streams.Stderr = -1 },
		"a link to nothing": func(e *Entry) { e.Outputs[0].Files = []File{{Kind: Symlink}} },
		"a NUL in a link":   func(e *Entry) { e.Outputs[0].Files = []File{{Kind: Symlink, Target: "a\x00"}} },
	}
	if runtime.GOOS != "windows" {
		spoilers["an exit that would wrap to 0"] = func(e *Entry) { e.Exit = 256 }
	}
	for name, spoil := range spoilers {
		e := sample()
		spoil(e)
		if _, err := Seal(e, nil); err == nil {
			t.Errorf("%s: sealed", name)
		}
		if _, err := Open(forge(e)); err == nil {
			t.Errorf("%s: opened", name)
		}
	}
}

func TestAFileOfUnknownKindIsRefused(t *testing.T) {
	e := sample()
	e.Outputs[0].Files = []File{{Kind: 7}}
	if _, err := Open(forge(e)); err == nil {
		t.Error("opened")
	}
}

func TestAnOverlongSignatureIsRefused(t *testing.T) {
	sealed := forge(sample())
	sealed.Signature = make([]byte, MaxSignature+1)
	if _, err := Open(sealed); err == nil {
		t.Error("opened")
	}
}
