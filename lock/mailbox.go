package lock

import (
	"crypto/rand"
	"errors"
	"path/filepath"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/filelock"
	"github.com/cachier-cli/cachier/internal/wire"
)

// maxMail bounds a mailbox that stays open for days.
const maxMail = 64 << 20

// Mailbox is how a run that writes files hears of the others that do meanwhile.
// It is a lock's note: its owner's card, and then what the others have sent.
type Mailbox struct {
	path string
	lock *Lock
}

// OpenMailbox shows card to all who call Peers until Close. Of two that open
// one and then call Peers, at least one finds the other.
func (d Dir) OpenMailbox(key digest.Key, card []byte) (*Mailbox, error) {
	path := filepath.Join(string(d), key.String()+"-"+rand.Text()+string(writing))
	l, err := filelock.Take(path)
	if err != nil {
		return nil, err
	}
	if err := l.Append(framed(card)); err != nil {
		l.Release()
		return nil, err
	}
	return &Mailbox{path, l}, nil
}

func framed(p []byte) []byte {
	var w wire.Writer
	w.Bytes(p)
	return w.Buf
}

// Read returns all that was sent. It fails if some may be missing.
func (m *Mailbox) Read() (messages [][]byte, err error) {
	note := filelock.Note(m.path)
	r := wire.NewReader(note)
	for r.Bytes(); r.More(); {
		messages = append(messages, r.Bytes())
	}
	if r.Err() != nil || len(note) >= maxMail {
		return nil, errors.New("there is no telling what other runs wrote meanwhile")
	}
	return messages, nil
}

// Close may be called more than once, and on nil.
func (m *Mailbox) Close() {
	if m != nil {
		m.lock.Release()
	}
}

// Peer is another's open mailbox.
type Peer struct {
	Card []byte
	path string
}

// Send adds a message to the mailbox, if it is still open.
func (p Peer) Send(message []byte) { filelock.AddToNote(p.path, framed(message), maxMail) }

// Peers lists the open mailboxes, less own, which may be nil.
func (d Dir) Peers(own *Mailbox) (peers []Peer) {
	for _, path := range d.files() {
		if !strings.HasSuffix(path, string(writing)) || own != nil && path == own.path || !filelock.Held(path) {
			continue
		}
		const usual = 4 << 10
		card := wire.NewReader(filelock.NoteStart(path, usual)).Bytes()
		if card == nil {
			card = wire.NewReader(filelock.Note(path)).Bytes()
		}
		if card != nil {
			peers = append(peers, Peer{card, path})
		}
	}
	return peers
}
