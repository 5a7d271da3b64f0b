package store

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
)

func TestARowThatSQLiteFindsSoundMayStillBeDamaged(t *testing.T) {
	a, b := keyOf("a"), keyOf("b")
	failing := named("a")
	failing.Exit = 1
	for name, damage := range map[string]func(*Store) (string, args){
		"another record": func(s *Store) (string, args) {
			return "record=?", args{item(t, s, failing).Sealed.Record}
		},
		"another key's record and checksum": func(*Store) (string, args) {
			return "(sum,record)=(SELECT sum,record FROM records WHERE key=?)", args{b[:]}
		},
		"no mark of coming from outside": func(*Store) (string, args) { return "outside=0", nil },
	} {
		s := open(t, t.TempDir(), Limits{})
		for _, name := range []string{"a", "b"} {
			sent := item(t, s, named(name))
			sent.Foreign = true
			must(t, s.Commit(sent))
		}
		set, values := damage(s)
		must(t, s.write(func() error {
			_, err := s.db.run("UPDATE records SET "+set+" WHERE key=?", append(values, a[:])...)
			return err
		}))
		_, lookup := s.Lookup(a)
		if _, whole := s.Whole(a); !errors.Is(lookup, ErrDamaged) || !errors.Is(whole, ErrDamaged) {
			t.Errorf("%s: Lookup gives %v, and Whole %v", name, lookup, whole)
		}
	}
}

func TestDamagedHashesAreForgotten(t *testing.T) {
	dir := t.TempDir()
	s, set := open(t, dir, Limits{}), digest.Digest{1}
	s.Remember(set, []byte("right"))
	must(t, s.Commit(item(t, s, named("a"))))
	if got := s.Recall(set); string(got) != "right" {
		t.Fatalf("recalled %q", got)
	}
	must(t, s.write(func() error {
		_, err := s.db.run("UPDATE hashes SET record=?", append([]byte("wrong"), checksum([]byte("right"), false)...))
		return err
	}))
	s.Close() // it has the sound record at hand
	if got := open(t, dir, Limits{}).Recall(set); got != nil {
		t.Errorf("recalled %q", got)
	}
}

func TestAReaderSeesWhatWasStoredSinceItOpened(t *testing.T) {
	for _, writerCloses := range []bool{false, true} {
		dir := t.TempDir()
		writer := open(t, dir, Limits{})
		must(t, writer.Commit(item(t, writer, named("a"))))
		writer.Close()
		reader := open(t, dir, Limits{})
		_, err := reader.Lookup(keyOf("a"))
		must(t, err)

		writer = open(t, dir, Limits{})
		newer := item(t, writer, named("a"))
		must(t, writer.Commit(newer))
		if writerCloses {
			writer.Close()
		}
		if found, err := reader.Lookup(keyOf("a")); err != nil || !found.Stored.Equal(newer.Stored) {
			t.Errorf("with the writer closed (%t): got %+v, %v", writerCloses, found.Entry, err)
		}
	}
}

func TestAnAmendedEntryLosesItsSignature(t *testing.T) {
	s := open(t, t.TempDir(), Limits{})
	signed := item(t, s, named("a"))
	signed.Sealed.Signature = []byte("signature")
	must(t, s.Commit(signed))
	_, err := s.Amend([]digest.Key{signed.Key}, func(e *entry.Entry) { e.Touched = time.Now() })
	must(t, err)
	if got, err := s.Whole(signed.Key); err != nil || len(got.Sealed.Signature) > 0 || bytes.Equal(got.Sealed.Record, signed.Sealed.Record) {
		t.Errorf("got the signature %q, %v", got.Sealed.Signature, err)
	}
}

func TestCommitAllKeepsNoneIfOneFails(t *testing.T) {
	s, failure := open(t, t.TempDir(), Limits{}), errors.New("the second is bad")
	err := s.CommitAll(func(yield func(Item, error) bool) {
		_ = yield(item(t, s, named("first")), nil) && yield(Item{}, failure)
	})
	if !errors.Is(err, failure) || names(t, s) != "" {
		t.Errorf("got %v, and entries %q", err, names(t, s))
	}
}
