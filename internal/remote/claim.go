package remote

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cachier-cli/cachier/internal/clock"
	"github.com/cachier-cli/cachier/internal/digest"
)

// A claim lists the chunks of an upload under way, so that Sweep doesn't delete them before a
// head names them. Sweep can't simply spare recent chunks, because not every service knows a
// value's age. A claim has a random name, and holds one line: the time, then the chunks' names.
const (
	// claimLife is how long a claim counts, in case its writer was killed.
	claimLife = 6 * time.Hour
	// namesPerClaim is the most chunk names that one claim lists, so that it fits in a value.
	namesPerClaim = 15_000
)

// claim stores claims for the named chunks, and returns a function that deletes the claims. The
// caller must call that function even after an error.
//
// A service without swap gets no claim, since it may be unable to delete the claim afterwards. A
// refusal is not an error either: the upload's own writes will be refused, and report that.
func (r *Remote) claim(ctx context.Context, names []id) (release func(), err error) {
	var made []id
	release = func() {
		for _, name := range made {
			_ = r.delete(context.WithoutCancel(ctx), claims, name) // if this fails, the claim expires
		}
	}
	for batch := range slices.Chunk(names, namesPerClaim) {
		words := []string{strconv.FormatInt(clock.Now().Unix(), 10)}
		for _, name := range batch {
			words = append(words, name.String())
		}
		name := digest.OfString(rand.Text())
		_, err := r.swap(ctx, claims, name, "", strings.Join(words, " "))
		if errors.Is(err, errors.ErrUnsupported) || IsRefusal(err) {
			break
		} else if err != nil {
			return release, err
		}
		made = append(made, name)
	}
	return release, nil
}

// readClaim returns the chunks that a claim protects, or nil if it has expired or is malformed.
func readClaim(value []byte) []id {
	stamp, rest, _ := strings.Cut(string(value), " ")
	seconds, err := strconv.ParseInt(stamp, 10, 64)
	if err != nil || clock.Now().Sub(time.Unix(seconds, 0)).Abs() > claimLife {
		return nil
	}
	var names []id
	for word := range strings.FieldsSeq(rest) {
		if name, err := digest.Parse(word); err == nil {
			names = append(names, name)
		}
	}
	return names
}
