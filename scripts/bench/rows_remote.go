//go:build unix

package main

import (
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

func remoteRows() []row {
	return []row{
		{name: "remote-unused", about: "a local hit with a remote set", must: 1.1, aim: 1, rounds: 300, setUp: remoteUnused},
		{name: "remote-fetch", about: "fetching the tree from Redis on loopback, and restoring it", must: 2.3, aim: 1.5, rounds: 7, setUp: remoteFetch},
		{name: "far-tiny", about: "a tiny hit from Redis at 40 ms and 100 Mbit/s", rounds: 25, setUp: farTiny},
		{name: "far-tree", about: "fetching the tree from Redis at 40 ms and 100 Mbit/s, and restoring it", rounds: 5, setUp: farTree},
		{name: "far-steps", about: "a clean C build of 32 files, all steps from Redis at 40 ms and 100 Mbit/s", rounds: 5, setUp: farSteps},
	}
}

// redis starts a server for the row, and returns the variable that selects it.
func (b *bench) redis() string { return redisAt(b.startRedis()) }

func redisAt(addr string) string { return "CACHIER_REMOTE=redis://" + addr }

func (b *bench) startRedis() string {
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
			return addr.String()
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

// elsewhere returns call as another machine makes it, whose cache is empty each time. The outputs are removed too.
func (b *bench) elsewhere(call process, remote string, outputs ...string) side {
	cache := "CACHIER_DIR=" + b.path("elsewhere")
	return call.with(remote, cache).side().after(func() {
		for _, name := range append(outputs, "elsewhere") {
			b.remove(name)
		}
		b.cachier("run", "true").with(cache).run()
	})
}

func remoteFetch(b *bench) contest {
	remote := b.redis()
	call, out := b.outputCall(1)
	b.cachier("push").with(remote).run()
	return contest{
		ours:     b.elsewhere(call, remote, out),
		baseline: call.side().named("a local restore").after(func() { b.remove(out) }),
		verify:   b.onlyHits(),
	}
}

// farHits pushes all that the row has stored, and compares call's hits through the relay with those on loopback.
func (b *bench) farHits(call process, outputs ...string) contest {
	server := b.startRedis()
	b.cachier("push").with(redisAt(server)).run()
	return contest{
		ours:     b.elsewhere(call, redisAt(b.relay(server)), outputs...),
		baseline: b.elsewhere(call, redisAt(server), outputs...).named("the same on loopback"),
		verify:   b.onlyHits(),
	}
}

func farTiny(b *bench) contest { return b.farHits(b.tinyCall().primed()) }

func farTree(b *bench) contest { return b.farHits(b.outputCall(1)) }

func farSteps(b *bench) contest {
	c := b.cBuild()
	c.steps.run()
	outputs := []string{"src/app"}
	for i := range stepFiles {
		outputs = append(outputs, fmt.Sprintf("src/f%d.o", i))
	}
	result := b.farHits(c.steps, outputs...)
	result.peers = []side{c.bare.side().after(c.cleanC)}
	result.verify = func(int) { b.wantHits(stepFiles+1, "CACHIER_DIR="+b.path("elsewhere")) }
	return result
}
