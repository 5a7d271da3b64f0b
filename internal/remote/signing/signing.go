// Package signing tells who wrote an entry, by Ed25519. A record holds its own
// key and the digests of all else, so its signature covers the whole entry,
// under that key alone.
package signing

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

// A key file has a line for each key: its kind, its 32 bytes in base64, and any comment.
const (
	privateKind = "cachier-ed25519-private"
	publicKind  = "cachier-ed25519-public"
	maxKeyFile  = 64 << 10
)

// message is what is signed. Its first words keep a signature from meaning anything else.
func message(record []byte) []byte {
	d := digest.Of(record)
	return append([]byte("cachier entry signature 1\n"), d[:]...)
}

// Generate writes a new private key to path, and its public key to path.pub. It replaces neither.
func Generate(path string) error {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	if err := writeKey(path, privateKind, private.Seed(), 0o600); err != nil {
		return err
	}
	if err := writeKey(path+".pub", publicKind, public, 0o644); err != nil {
		_ = os.Remove(path)
		return err
	}
	return nil
}

func writeKey(path, kind string, key []byte, mode os.FileMode) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(file, kind, base64.StdEncoding.EncodeToString(key))
	if err = errors.Join(err, file.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}

func readKeys(path, kind string) ([][]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxKeyFile+1))
	if err != nil {
		return nil, err
	}
	keys, err := parseKeys(content, kind)
	if err != nil {
		return nil, fmt.Errorf("%s %w", path, err)
	}
	return keys, nil
}

// parseKeys quotes nothing in its errors, for the file may be any secret.
func parseKeys(content []byte, kind string) ([][]byte, error) {
	notKey := errors.New("is not a key from `cachier keygen`")
	if len(content) > maxKeyFile {
		return nil, notKey
	}
	// Keys are ASCII, so this reads UTF-16 and byte-order marks too.
	text := bytes.Map(func(r rune) rune {
		if r == 0 || r > '~' {
			return -1
		}
		return r
	}, content)
	var keys [][]byte
	for line := range strings.Lines(string(text)) {
		fields := strings.Fields(line)
		switch {
		case len(fields) == 0 || fields[0][0] == '#':
			continue
		case fields[0] == privateKind && kind == publicKind:
			return nil, errors.New("is a private key; readers need the file that ends in .pub")
		case fields[0] == publicKind && kind == privateKind:
			return nil, errors.New("is a public key; signing needs the file without .pub")
		case fields[0] != kind || len(fields) < 2:
			return nil, notKey
		}
		key, err := base64.StdEncoding.DecodeString(fields[1])
		if err != nil || len(key) != ed25519.PublicKeySize {
			return nil, notKey
		}
		keys = append(keys, key)
	}
	if keys == nil {
		return nil, errors.New("holds no key")
	}
	return keys, nil
}

// A Signer signs entries. The zero Signer leaves them as they are.
type Signer struct{ key ed25519.PrivateKey }

// LoadSigner reads the private key at path, unless path is empty.
func LoadSigner(path string) (Signer, error) {
	if path == "" {
		return Signer{}, nil
	}
	keys, err := readKeys(path, privateKind)
	if err != nil {
		return Signer{}, err
	}
	if len(keys) > 1 {
		return Signer{}, fmt.Errorf("%s holds more than one private key", path)
	}
	return Signer{ed25519.NewKeyFromSeed(keys[0])}, nil
}

// Sign returns s with this signer's signature in place of any other.
func (k Signer) Sign(s entry.Sealed) entry.Sealed {
	if k.key != nil {
		s.Signature = ed25519.Sign(k.key, message(s.Record))
	}
	return s
}

// Trust is the keys whose entries a reader takes. The zero Trust takes any entry.
type Trust struct{ keys [][]byte }

// LoadTrust reads the public keys in the files at paths.
func LoadTrust(paths []string) (Trust, error) {
	var t Trust
	for _, path := range paths {
		keys, err := readKeys(path, publicKind)
		if err != nil {
			return Trust{}, err
		}
		t.keys = append(t.keys, keys...)
	}
	return t, nil
}

// Check refuses an entry that no trusted key has signed.
func (t Trust) Check(s entry.Sealed) error {
	if len(t.keys) == 0 {
		return nil
	}
	if len(s.Signature) == 0 {
		return errors.New("it is not signed")
	}
	signed := message(s.Record)
	for _, key := range t.keys {
		if ed25519.Verify(key, signed, s.Signature) {
			return nil
		}
	}
	return errors.New("it is not signed by a trusted key")
}
