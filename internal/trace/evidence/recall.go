package evidence

import (
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/memo"
	"github.com/cachier-cli/cachier/internal/places"
	"github.com/cachier-cli/cachier/internal/wire"
)

// scanVersion is in the name of every remembered scan. It must be raised whenever a scan would find more.
const scanVersion = "5"

// Recall returns the findings of the content that has this digest, with the given places. It calls scan only if keeper,
// which may be nil, has not remembered them. An error comes from scan.
func Recall(keeper memo.Keeper, content digest.Digest, at places.Places, scan func() (Findings, error)) (Findings, error) {
	if keeper == nil {
		return scan()
	}
	name := wire.Writer{Buf: []byte("names " + scanVersion + " in " + content.String())}
	at.Encode(&name)
	id := digest.Of(name.Buf)
	defer memo.Claim(id)()
	var f Findings
	r := wire.NewReader(keeper.Recall(id))
	f.decode(r)
	if r.Err() == nil {
		return f, nil
	}
	f, err := scan()
	if err == nil {
		var w wire.Writer
		f.encode(&w)
		keeper.Remember(id, w.Buf)
	}
	return f, err
}
