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

// A claim keeps Sweep off the chunks of an upload, which no head names yet. Not
// every service knows a value's age, so a period of grace can't do that. It is
// one line: the time, then the chunks' names.
const (
	// claimLife is when the claim of a killed writer stops counting.
	claimLife = 6 * time.Hour
	// claimSize names fit in one value.
	claimSize = 15_000
)

// claim does nothing where there is no swap: such a server may not delete either.
// Nor does a refusal matter, since that of the writes would follow.
func (r *Remote) claim(ctx context.Context, names []id) (release func(), err error) {
	var made []id
	release = func() {
		for _, name := range made {
			_ = r.delete(context.WithoutCancel(ctx), claims, name) // or it expires
		}
	}
	for batch := range slices.Chunk(names, claimSize) {
		words := []string{strconv.FormatInt(clock.Now().Unix(), 10)}
		for _, name := range batch {
			words = append(words, name.String())
		}
		name := digest.OfString(rand.Text())
		if _, err := r.swap(ctx, claims, name, "", strings.Join(words, " ")); errors.Is(err, errors.ErrUnsupported) || IsRefusal(err) {
			break
		} else if err != nil {
			return release, err
		}
		made = append(made, name)
	}
	return release, nil
}

// readClaim returns the chunks that a claim protects: none, once it has expired.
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
