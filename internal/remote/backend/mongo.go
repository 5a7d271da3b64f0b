package backend

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/event"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

// mongoStore keeps each value as a document of one of the collections cachier_0 to cachier_15.
type mongoStore struct{ db *mongo.Database }

// mongoCollections is the number of collections that the values are spread over. FerretDB on SQLite
// reads a whole collection to find one document, so with 30 MB in a single collection a request
// could outlast the default timeout.
const mongoCollections = 16

func (s mongoStore) collection(i uint32) *mongo.Collection {
	return s.db.Collection(fmt.Sprint("cachier_", i%mongoCollections))
}

// collectionFor returns the collection that holds the named value.
func (s mongoStore) collectionFor(name string) *mongo.Collection {
	return s.collection(crc32.ChecksumIEEE([]byte(name)))
}

type document struct {
	Name  string `bson:"_id"`
	Value []byte `bson:"value"`
}

func openMongo(ctx context.Context, address string, s setup) (backend, error) {
	// The driver monitors each server over an extra connection, or two unless it polls. The
	// pool leaves room for that connection.
	o := options.Client().SetServerMonitoringMode(options.ServerMonitoringModePoll).ApplyURI(address).
		SetDialer(s.meter).SetMaxPoolSize(uint64(max(1, s.Connections-1)))

	// The driver waits for a dead server to come back. That suits a URL with several hosts.
	// With only one host, the user should be told the cause at once.
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	if len(o.Hosts) == 1 {
		o.SetServerMonitor(&event.ServerMonitor{
			ServerHeartbeatFailed: func(e *event.ServerHeartbeatFailedEvent) {
				if strings.HasPrefix(e.ConnectionID, o.Hosts[0]) {
					giveUp(e.Failure)
				}
			},
		})
	}
	client, err := mongo.Connect(o)
	if err != nil {
		return nil, err
	}
	if err := client.Ping(ctx, nil); err != nil {
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	return mongoStore{client.Database(mongoDatabase(address))}, nil
}

// mongoDatabase returns the database that the URL names, or "cachier". It splits the text itself,
// because net/url refuses a list of hosts.
func mongoDatabase(address string) string {
	_, rest, _ := strings.Cut(address, "://")
	rest, _, _ = strings.Cut(rest, "?")
	_, database, _ := strings.Cut(rest, "/")
	return cmp.Or(database, "cachier")
}

func (s mongoStore) Close() error {
	return s.db.Client().Disconnect(context.Background())
}

func (s mongoStore) get(ctx context.Context, name string) ([]byte, error) {
	return s.find(ctx, name, options.FindOne())
}

func (s mongoStore) has(ctx context.Context, name string) error {
	_, err := s.find(ctx, name, options.FindOne().SetProjection(bson.M{"_id": 1}))
	return err
}

func (s mongoStore) find(ctx context.Context, name string, o *options.FindOneOptionsBuilder) ([]byte, error) {
	var d document
	err := s.collectionFor(name).FindOne(ctx, bson.M{"_id": name}, o).Decode(&d)
	if errors.Is(err, mongo.ErrNoDocuments) {
		return nil, errNegative
	}
	return d.Value, err
}

func (s mongoStore) put(ctx context.Context, name string, value []byte) error {
	replace := func() error {
		_, err := s.collectionFor(name).ReplaceOne(ctx, bson.M{"_id": name}, document{name, value}, options.Replace().SetUpsert(true))
		return err
	}
	// If two upserts both find no document, one may fail with a duplicate key. Its retry
	// finds the other's document and replaces it.
	err := replace()
	if !mongo.IsDuplicateKeyError(err) {
		return err
	}
	return replace()
}

func (s mongoStore) delete(ctx context.Context, name string) error {
	_, err := s.collectionFor(name).DeleteOne(ctx, bson.M{"_id": name})
	return err
}

func (s mongoStore) list(ctx context.Context, dir string, yield func(string)) error {
	for i := range uint32(mongoCollections) {
		if err := listCollection(ctx, s.collection(i), dir, yield); err != nil {
			return err
		}
		yield("")
	}
	return nil
}

func listCollection(ctx context.Context, c *mongo.Collection, dir string, yield func(string)) error {
	after, before := bounds(dir)
	cursor, err := c.Find(ctx, bson.M{"_id": bson.M{"$gt": after, "$lt": before}},
		options.Find().SetProjection(bson.M{"_id": 1}))
	if err != nil {
		return err
	}
	defer cursor.Close(ctx)
	for cursor.Next(ctx) {
		var d document
		if err := cursor.Decode(&d); err != nil {
			return err
		}
		yield(strings.TrimPrefix(d.Name, after))
	}
	return cursor.Err()
}

func (s mongoStore) swap(ctx context.Context, name string, old, value []byte) error {
	if len(old) == 0 {
		_, err := s.collectionFor(name).InsertOne(ctx, document{name, value})
		if mongo.IsDuplicateKeyError(err) {
			return errNegative
		}
		return err
	}
	result, err := s.collectionFor(name).ReplaceOne(ctx, bson.M{"_id": name, "value": old}, document{name, value})
	if err != nil {
		return err
	}
	return negativeIfZero(result.MatchedCount, nil)
}

func mongoCause(err error) protocol.Cause {
	serverErr, ok := errors.AsType[mongo.ServerError](err)
	is := func(codes ...int) bool { return ok && slices.ContainsFunc(codes, serverErr.HasErrorCode) }
	switch {
	case is(13, 10107, 14031, 8000): // no privilege, a secondary, a full disk, and Atlas's code for the same
		return protocol.Refused
	case is(91, 189, 11600, 11602, 13436, 16500), mongo.IsNetworkError(err): // a restart, an election, and Cosmos DB's 429
		return protocol.Busy
	}
	return ""
}
