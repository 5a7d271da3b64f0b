package remotetest

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
)

// Neither gofakes3 nor FerretDB has accounts, so these stand before them and refuse changes as the real services do.

func s3Reader(t *testing.T, addr string) string {
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: addr})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet || r.Method == http.MethodHead {
			proxy.ServeHTTP(w, r)
			return
		}
		_, _ = io.Copy(io.Discard, r.Body)
		Refuse(w, http.StatusForbidden, "AccessDenied")
	}))
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func mongoReader(t *testing.T, addr string) string {
	// A message has its length, its number, the number that it answers and its type. OP_MSG
	// goes on with flags, a section's type, and a document whose first name is the command.
	const opMsg, commandAt = 2013, 16 + 4 + 1 + 4 + 1
	refusal, err := bson.Marshal(bson.M{"ok": 0, "code": 13, "codeName": "Unauthorized", "errmsg": "not authorized"})
	check(t, err)
	order := binary.LittleEndian
	return listen(t, func(client net.Conn) {
		server, err := net.Dial("tcp", addr)
		if err != nil {
			return
		}
		defer server.Close()
		go func() { _, _ = io.Copy(client, server) }()
		for {
			var length uint32
			if binary.Read(client, order, &length) != nil {
				return
			}
			message := make([]byte, length)
			order.PutUint32(message, length)
			if _, err := io.ReadFull(client, message[4:]); err != nil {
				return
			}
			switch command, _, _ := bytes.Cut(message[commandAt:], []byte{0}); string(command) {
			case "insert", "update", "delete":
				var reply []byte
				for _, field := range []uint32{uint32(21 + len(refusal)), 0, order.Uint32(message[4:]), opMsg, 0} {
					reply = order.AppendUint32(reply, field)
				}
				_, _ = client.Write(append(append(reply, 0), refusal...))
			default:
				_, _ = server.Write(message)
			}
		}
	})
}
