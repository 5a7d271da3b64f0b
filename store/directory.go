package store

import (
	"bytes"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/hint"
)

// The cache's directory may be shared with a user's own files, or be another program's by mistake.
// This file tells what is ours.

const (
	tagName = "CACHEDIR.TAG"
	// tagSignature starts the tag of every program that follows the Cache Directory Tagging Specification.
	tagSignature = "Signature: 8a477f597d28d172789f06886806bc55"
	tagText      = tagSignature + "\n# This directory is cachier's cache. Backups can skip it.\n"
)

// ownNames are the names that cachier makes in its directory, besides those that begin with indexName.
var ownNames = []string{"blobs", journalName, journalName + ".lock", "locks", "tmp", "remote-pauses", "index.host", "hosts", cleanupName}

// tagDirectory marks the directory as a cache, which backups skip. It does not if the directory also holds files that
// are not cachier's.
func (s *Store) tagDirectory() {
	if s.has(tagName) {
		return
	}
	files, err := os.ReadDir(s.dir)
	foreign := slices.ContainsFunc(files, func(f fs.DirEntry) bool {
		switch name := f.Name(); name {
		case journalName:
			return !s.hasJournal()
		case cleanupName:
			return !s.hasCleanupMark()
		default:
			return !strings.HasPrefix(name, indexName) && !slices.Contains(ownNames, name)
		}
	})
	if err == nil && !foreign {
		_ = os.WriteFile(s.path(tagName), []byte(tagText), 0o600)
	}
}

func (s *Store) has(name string) bool {
	_, err := os.Lstat(s.path(name))
	return err == nil
}

func (s *Store) hasCleanupMark() bool {
	info, err := os.Lstat(s.path(cleanupName))
	return err == nil && info.Size() == 0 && info.Mode().IsRegular()
}

// isTagged reports whether the directory has cachier's tag. A tag file that was overwritten counts too, if the index
// and the clean-up mark are beside it.
func (s *Store) isTagged() bool {
	text, err := os.ReadFile(s.path(tagName))
	if bytes.HasPrefix(text, []byte(tagSignature)) {
		return string(text) == tagText
	}
	return err == nil && s.has(indexName) && s.has(cleanupName)
}

// mendOwnFiles repairs a tagged directory whose files were overwritten. It removes a journal or a clean-up mark that
// would otherwise be taken for a user's own file, and writes the tag again.
func (s *Store) mendOwnFiles() {
	if !s.isTagged() {
		return
	}
	if !s.hasJournal() {
		_ = os.Remove(s.path(journalName))
	}
	if !s.hasCleanupMark() {
		_ = os.Remove(s.path(cleanupName))
	}
	_ = os.WriteFile(s.path(tagName), []byte(tagText), 0o600)
}

// checkNames returns an error if the directory has never been a cache, but holds a file with a name that a new cache
// would overwrite.
func (s *Store) checkNames() error {
	files, _ := os.ReadDir(s.dir)
	taken := slices.IndexFunc(files, func(f fs.DirEntry) bool {
		info, err := f.Info()
		switch strings.TrimSuffix(strings.TrimSuffix(strings.TrimSuffix(f.Name(), "-wal"), "-shm"), "-journal") {
		case indexName, indexName + ".new", asideName, "remote-pauses":
			return true
		case indexName + ".lock":
			return err == nil && info.Size() > 0
		}
		return false
	})
	if taken < 0 || s.wasCache() {
		return nil
	}
	return hint.Errorf("if it is a damaged cache, remove the directory; otherwise set CACHIER_DIR to another directory",
		"it holds %q, which is one of the cache's names but is not cachier's", files[taken].Name())
}

// wasCache reports whether the directory holds anything that only cachier makes. The clean-up mark is made before the
// index, so even a cache whose creation was cut short has that.
func (s *Store) wasCache() bool {
	if s.hasCleanupMark() || s.isTagged() || s.hasJournal() {
		return true
	}
	blobs, _ := fs.Glob(os.DirFS(s.dir), "blobs/??/"+strings.Repeat("?", 2*digest.Size))
	return len(blobs) > 0
}
