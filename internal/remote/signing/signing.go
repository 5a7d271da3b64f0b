// Package signing signs entries with Ed25519, and checks their signatures.
//
// Only an entry's record is signed. The record holds the entry's key and the digests of everything
// else, so the signature covers the whole entry and is not valid under any other key. A writer
// holds a [Signer], and a reader holds a [Trust]. Both are loaded from files that [Generate]
// writes.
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

// message returns the bytes that are signed for a record. The fixed prefix keeps a signature from
// being valid for any other purpose.
func message(record []byte) []byte {
	d := digest.Of(record)
	return append([]byte("cachier entry signature 1\n"), d[:]...)
}

// Generate writes a new private key to path, and its public key to path.pub. It fails if either
// file exists, and then leaves no new file behind.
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

// parseKeys returns the keys in a key file, which must all be of the given kind. Its errors are
// worded to follow the file's name. They never quote the content, because a file given by mistake
// may hold some other secret.
func parseKeys(content []byte, kind string) ([][]byte, error) {
	notKey := errors.New("is not a key from `cachier keygen`")
	if len(content) > maxKeyFile {
		return nil, notKey
	}
	// Keys are ASCII, so dropping NULs and non-ASCII characters lets us read files that
	// are in UTF-16 or begin with a byte-order mark.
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

// LoadSigner reads the private key at path. An empty path gives the zero Signer. An error means
// that the file is unreadable, or doesn't hold exactly one private key.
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

// Sign returns s with this signer's signature, which replaces any other.
func (k Signer) Sign(s entry.Sealed) entry.Sealed {
	if k.key != nil {
		s.Signature = ed25519.Sign(k.key, message(s.Record))
	}
	return s
}

// Trust holds the public keys whose signatures a reader accepts. The zero Trust accepts any entry,
// signed or not.
type Trust struct{ keys [][]byte }

// LoadTrust reads the public keys in the files at paths. An error means that a file is unreadable,
// or is not a list of one or more public keys.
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

// Check returns an error unless one of the trusted keys has signed the entry, or t has no keys.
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
