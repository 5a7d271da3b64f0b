package remotetest

import (
	"io"
	"os"
	"path/filepath"
	"testing"
)

// Main runs a package's tests with Env, and lets the test binary stand in for cachier-remote, by a link on PATH.
func Main(m *testing.M, serve func(io.Reader, io.Writer) error) {
	if filepath.Base(os.Args[0]) == "cachier-remote" {
		_ = serve(os.Stdin, os.Stdout)
		return
	}
	for name, value := range Env() {
		_ = os.Setenv(name, value)
	}
	dir, _ := os.MkdirTemp("", "helper")
	defer os.RemoveAll(dir)
	self, _ := os.Executable()
	_ = os.Symlink(self, filepath.Join(dir, "cachier-remote"))
	_ = os.Setenv("PATH", dir+":"+os.Getenv("PATH"))
	m.Run()
}
