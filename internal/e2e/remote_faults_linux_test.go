package e2e

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/remote/remotetest"
)

func TestARemoteThatFailedIsSkippedForAMinute(t *testing.T) {
	t.Parallel()
	addr := remotetest.FreeAddr()
	f := newFleet(t, "redis://:"+remotetest.Password+"@"+addr)
	s := f.join()
	s.cachier(shared("tally", "echo", "1")...).exits(0).warns(1)
	remotetest.RedisWith(t, addr)
	s.cachier(shared("tally", "echo", "2")...).ok()
	s.cachier(shared("-v", "tally", "echo", "3")...).says("refused")
	if keys := remotetest.RedisCLI(t, addr, "dbsize"); keys != "0" {
		t.Fatalf("the remote was used during the pause: %s keys", keys)
	}
	s.setenv("FAKE_CLOCK_SHIFT", "61s")
	s.cachier(shared("tally", "echo", "4")...).ok()
	f.join().cachier(shared("tally", "echo", "4")...).ok()
	f.runs(4)
}

func TestATrickleIsGivenUpButASlowLineIsNot(t *testing.T) {
	t.Parallel()
	server := remotetest.Redis(t)
	f := newFleet(t, server.URL)
	call, delivered := copyNoise(t, 900<<10)
	f.join().cachier(call...).ok()
	through := func(piece int) (*sandbox, result) {
		s := f.join()
		s.setenv("CACHIER_REMOTE_TIMEOUT", "3s")
		s.setenv("CACHIER_REMOTE", remotetest.NewRelay(t, server, piece, func(toServer bool, before int64) {
			if !toServer && before > 4096 {
				time.Sleep(150 * time.Millisecond)
			}
		}).URL)
		return s, s.cachier(call...).exits(0).prints("copied\n")
	}
	s, r := through(32 << 10) // one chunk takes longer than the timeout
	r.warns(0)
	delivered(s)
	f.runs(1)

	s, r = through(16)
	r.warns(1).says("slower than")
	delivered(s)
	f.runs(2)
}

func TestARemoteKilledDuringADownload(t *testing.T) {
	t.Parallel()
	server := remotetest.Redis(t)
	f := newFleet(t, server.URL)
	call, delivered := copyNoise(t, 20<<20)
	f.join().cachier(call...).ok()

	kill := sync.OnceFunc(server.Kill)
	f.url = remotetest.NewRelay(t, server, 64<<10, func(toServer bool, before int64) {
		if !toServer && before > 2<<20 {
			kill()
		}
	}).URL
	s := f.join()
	s.setenv("CACHIER_REMOTE_TIMEOUT", "3s") // for which the download is tried again
	s.cachier(call...).exits(0).prints("copied\n").warns(1)
	delivered(s)
	s.cachier("verify").exits(0)
	f.runs(2)
}

func TestAnUploadCutShortIsInvisible(t *testing.T) {
	t.Parallel()
	server := remotetest.Redis(t)
	call, delivered := copyNoise(t, 20<<20)
	f := newFleet(t, remotetest.NewRelay(t, server, 64<<10, func(toServer bool, before int64) {
		if toServer && before > 12<<20 {
			<-t.Context().Done()
		}
	}).URL)
	s := f.join()
	s.setenv("CACHIER_REMOTE_TIMEOUT", "3s")
	s.cachier(call...).exits(0).prints("copied\n").warns(1)
	delivered(s)

	f.url = server.URL
	s = f.join()
	if r := s.cachier("ls", "--json", "--remote", f.url).ok(); strings.Contains(r.stdout, `"key"`) {
		t.Errorf("visible: %s", r.stdout)
	}
	if remotetest.RedisCLI(t, server.Addr, "keys", "*/chunk/*") == "" {
		t.Fatal("the upload never began")
	}
	s.cachier("unlock", "--all").exits(0)
	s.setenv("FAKE_CLOCK_SHIFT", "7h")
	s.cachier("gc", "--remote", f.url).exits(0)
	if left := remotetest.RedisCLI(t, server.Addr, "keys", "*"); left != "" {
		t.Errorf("debris: %s", left)
	}
}
