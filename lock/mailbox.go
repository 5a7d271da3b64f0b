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

// Mailbox lets a run that writes files hear from the other runs that write files at the same time. It is a lock file
// whose note begins with the owner's card, which describes the owner to the others. They append their messages after
// the card. This package gives no meaning to cards or messages.
type Mailbox struct {
	path string
	lock *Lock
}

// OpenMailbox opens a mailbox, whose card Peers shows to other runs until Close. If two runs each open a mailbox and
// then call Peers, at least one of them finds the other.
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

// Read returns all the messages that were sent to the mailbox. An error means that some may be missing, because the
// mailbox is full or can't be read.
func (m *Mailbox) Read() (messages [][]byte, err error) {
	note := filelock.Note(m.path)
	r := wire.NewReader(note)
	for r.Bytes(); r.More(); {
		messages = append(messages, r.Bytes())
	}
	if r.Err() != nil || len(note) >= maxMail {
		return nil, errors.New("can't check what other runs wrote meanwhile: the list of their writes is full or unreadable")
	}
	return messages, nil
}

// Close removes the mailbox. It may be called more than once, and on a nil Mailbox.
func (m *Mailbox) Close() {
	if m != nil {
		m.lock.Release()
	}
}

// Peer is the open mailbox of another run.
type Peer struct {
	Card []byte
	path string
}

// Send adds a message to the mailbox, if it is still open.
func (p Peer) Send(message []byte) { filelock.AddToNote(p.path, framed(message), maxMail) }

// Peers returns the open mailboxes other than own, which may be nil.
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
