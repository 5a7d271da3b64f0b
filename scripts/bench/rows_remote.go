//go:build unix

package main

import (
	"net"
	"strconv"
	"time"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

func remoteRows() []row {
	return []row{
		{name: "remote-unused", about: "a local hit with a remote set", must: 1.1, aim: 1, rounds: 300, setUp: remoteUnused},
		{name: "remote-fetch", about: "fetching the tree from Redis on loopback, and restoring it", must: 3, aim: 2, rounds: 7, setUp: remoteFetch},
	}
}

// redis starts a server for the row, and returns the variable that selects it.
func (b *bench) redis() string {
	need("redis-server")
	probe := rig.Must(net.Listen("tcp", "127.0.0.1:0"))
	addr := probe.Addr().(*net.TCPAddr)
	rig.Check(probe.Close())
	server := b.process("redis-server", "--bind", "127.0.0.1", "--port", strconv.Itoa(addr.Port), "--save", "").command()
	rig.Check(server.Start())
	b.onClose(func() {
		_ = server.Process.Kill()
		_ = server.Wait()
	})
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if conn, err := net.Dial("tcp", addr.String()); err == nil {
			rig.Check(conn.Close())
			return "CACHIER_REMOTE=redis://" + addr.String()
		}
	}
	rig.Failf("redis-server didn't start")
	return ""
}

func remoteUnused(b *bench) contest {
	return contest{
		ours:     b.tinyCall().with(b.redis()).primed().side(),
		baseline: b.tinyCall().side().named("the same with none"),
		verify:   b.onlyHits(),
	}
}

func remoteFetch(b *bench) contest {
	remote := b.redis()
	call, out := b.outputCall(1)
	b.cachier("push").with(remote).run()
	elsewhere := "CACHIER_DIR=" + b.path("elsewhere")
	return contest{
		ours: call.with(remote, elsewhere).side().after(func() {
			b.remove(out)
			b.remove("elsewhere")
			b.cachier("run", "true").with(elsewhere).run()
		}),
		baseline: call.side().named("a local restore").after(func() { b.remove(out) }),
		verify:   b.onlyHits(),
	}
}
