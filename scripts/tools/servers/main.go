// Command servers runs the two test servers that Debian doesn't package, until
// it is killed: FerretDB in place of MongoDB, and gofakes3 in place of S3.
//
//	servers mongodb 127.0.0.1:PORT DIR
//	servers s3 127.0.0.1:PORT BUCKET
//
// It is a module of its own, to keep their dependencies out of the product's.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/FerretDB/FerretDB/ferretdb"
	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "servers:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	switch {
	case len(args) == 3 && args[0] == "mongodb":
		return serveMongoDB(args[1], args[2])
	case len(args) == 3 && args[0] == "s3":
		return serveS3(args[1], args[2])
	}
	return errors.New("usage: servers mongodb ADDRESS DIR | servers s3 ADDRESS BUCKET")
}

func serveMongoDB(address, dir string) error {
	db, err := ferretdb.New(&ferretdb.Config{
		Listener:  ferretdb.ListenerConfig{TCP: address},
		Logger:    slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError})),
		Handler:   "sqlite",
		SQLiteURL: "file:" + filepath.ToSlash(dir) + "/?_pragma=synchronous(off)",
	})
	if err != nil {
		return err
	}
	return db.Run(context.Background())
}

func serveS3(address, bucket string) error {
	objects := s3mem.New()
	if err := objects.CreateBucket(bucket); err != nil {
		return err
	}
	server := http.Server{Addr: address, Handler: gofakes3.New(objects).Server(), ReadHeaderTimeout: time.Minute}
	return server.ListenAndServe()
}
