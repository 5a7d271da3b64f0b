package signing

import (
	"crypto/ed25519"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/entry"
)

func newKey(t *testing.T) (string, Signer) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "key")
	if err := Generate(path); err != nil {
		t.Fatal(err)
	}
	signer, err := LoadSigner(path)
	if err != nil {
		t.Fatal(err)
	}
	return path + ".pub", signer
}

func TestTrustTakesOnlyWhatItsKeysSigned(t *testing.T) {
	oldPublic, old := newKey(t)
	newPublic, current := newKey(t)
	_, stranger := newKey(t)
	trust, err := LoadTrust([]string{oldPublic, newPublic})
	if err != nil {
		t.Fatal(err)
	}
	sealed := entry.Sealed{Record: []byte("record")}
	altered := current.Sign(sealed)
	altered.Record = []byte("recorD")
	for name, c := range map[string]struct {
		sealed entry.Sealed
		taken  bool
	}{
		"old key": {old.Sign(sealed), true}, "new key": {current.Sign(sealed), true},
		"relayed": {Signer{}.Sign(current.Sign(sealed)), true}, "unsigned": {sealed, false},
		"stranger": {stranger.Sign(sealed), false}, "altered": {altered, false},
		"short signature": {entry.Sealed{Record: sealed.Record, Signature: []byte{1}}, false},
	} {
		if err := trust.Check(c.sealed); (err == nil) != c.taken {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestKeysSurviveWindowsEditors(t *testing.T) {
	public, _ := newKey(t)
	content, _ := os.ReadFile(public)
	want, _ := parseKeys(content, publicKind)
	crlf := "# CI\r\n" + strings.ReplaceAll(string(content), "\n", " main\r\n")
	for _, saved := range []string{"\xef\xbb\xbf" + crlf, "\xff\xfe" + strings.Join(strings.Split(crlf, ""), "\x00")} {
		if got, err := parseKeys([]byte(saved), publicKind); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: %v", saved, err)
		}
	}
}

func FuzzParseKeys(f *testing.F) {
	f.Add([]byte(publicKind + " " + strings.Repeat("A", 43) + "= comment\n# more\n"))
	f.Fuzz(func(t *testing.T, content []byte) {
		keys, err := parseKeys(content, publicKind)
		if err == nil && len(keys) == 0 {
			t.Fatal("no keys would mean trusting everyone")
		}
		for _, key := range keys {
			if len(key) != ed25519.PublicKeySize {
				t.Fatalf("a key of %d bytes", len(key))
			}
		}
	})
}
