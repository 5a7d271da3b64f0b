package remote

import (
	"testing"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/treetest"
)

func TestAHeadThatIsNotWhatItSaysIsDamage(t *testing.T) {
	r, key := &Remote{codec: newCodec(1)}, digest.Key{1}
	sealed, err := entry.Seal(&entry.Entry{Key: key}, nil)
	treetest.Must(t, err)
	body := sealed.Pack()
	packed, err := r.codec.compress(nil, body)
	treetest.Must(t, err)
	sum, size := digest.Of(body), int64(len(body))
	read := func(key digest.Key, sum digest.Digest, size int64) error {
		_, err := r.readHead(t.Context(), key, head{entry.Blob{Digest: sum, Size: size}, packed}.encode())
		return err
	}
	treetest.Must(t, read(key, sum, size))
	for name, err := range map[string]error{
		"another key":     read(digest.Key{2}, sum, size),
		"another digest":  read(key, digest.Digest{}, size),
		"another size":    read(key, sum, size+1),
		"a negative size": read(key, sum, -1),
	} {
		if !IsDamage(err) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
