package backend

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"
	"github.com/aws/smithy-go/logging"
)

type s3Store struct {
	client       *s3.Client
	bucket, root string
}

func openS3(ctx context.Context, address string, m *meter) (backend, error) {
	u, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	if u.User != nil {
		return nil, errors.New("an s3 URL takes no credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or use a profile or a role")
	}
	query := u.Query()
	for name := range query {
		if name != "endpoint" && name != "region" && name != "profile" && name != "path-style" {
			return nil, fmt.Errorf("unknown parameter %q: an s3 URL takes endpoint, region, profile, path-style and prefix", name)
		}
	}
	pathStyle, err := strconv.ParseBool(cmp.Or(query.Get("path-style"), "true"))
	if err != nil {
		return nil, errors.New("path-style must be true or false")
	}
	transport := awshttp.NewBuildableClient().WithTransportOptions(func(t *http.Transport) {
		t.MaxIdleConnsPerHost = connections
	})
	settings, err := config.LoadDefaultConfig(ctx, config.WithHTTPClient(transport), config.WithLogger(logging.Nop{}),
		config.WithRegion(query.Get("region")), config.WithSharedConfigProfile(query.Get("profile")))
	if err != nil {
		return nil, err
	}
	client := s3.NewFromConfig(settings, func(o *s3.Options) {
		o.Region = cmp.Or(o.Region, "us-east-1")
		if query.Has("endpoint") {
			o.BaseEndpoint = aws.String(query.Get("endpoint"))
		}
		o.UsePathStyle = pathStyle && (o.BaseEndpoint != nil || query.Has("path-style"))
		// cachier checks digests itself, and many of S3's likes refuse the newer checksums.
		o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
		// The default pauses, of seconds, would pass for a stall.
		o.Retryer = retry.AddWithMaxBackoffDelay(o.Retryer, 200*time.Millisecond)
		// Only S3's own traffic is metered: the credential providers keep their short dial timeouts.
		if built, ok := o.HTTPClient.(*awshttp.BuildableClient); ok {
			o.HTTPClient = built.WithTransportOptions(func(t *http.Transport) { t.DialContext = m.DialContext }).Freeze()
		}
	})
	return &s3Store{client, u.Host, strings.Trim(u.Path, "/")}, nil
}

func (s *s3Store) Close() error { return nil }

func (s *s3Store) key(name string) *string { return aws.String(path.Join(s.root, name)) }

func (s *s3Store) get(ctx context.Context, name string) ([]byte, error) {
	value, _, err := s.getTagged(ctx, name)
	return value, err
}

func (s *s3Store) getTagged(ctx context.Context, name string) (value []byte, etag *string, err error) {
	object, err := s.client.GetObject(ctx, &s3.GetObjectInput{Bucket: &s.bucket, Key: s.key(name)})
	if err != nil {
		return nil, nil, s3Error(err)
	}
	defer object.Body.Close()
	value, err = readValue(object.Body)
	return value, object.ETag, err
}

func (s *s3Store) has(ctx context.Context, name string) error {
	_, err := s.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: &s.bucket, Key: s.key(name)})
	return s3Error(err)
}

func (s *s3Store) put(ctx context.Context, name string, value []byte) error {
	_, err := s.client.PutObject(ctx, &s3.PutObjectInput{Bucket: &s.bucket, Key: s.key(name), Body: bytes.NewReader(value)})
	return s3Error(err)
}

func (s *s3Store) delete(ctx context.Context, name string) error {
	_, err := s.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &s.bucket, Key: s.key(name)})
	if err = s3Error(err); errors.Is(err, errNo) {
		return nil
	}
	return err
}

func (s *s3Store) list(ctx context.Context, dir string, yield func(string)) error {
	prefix := *s.key(dir) + "/"
	pages := s3.NewListObjectsV2Paginator(s.client, &s3.ListObjectsV2Input{Bucket: &s.bucket, Prefix: &prefix})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return s3Error(err)
		}
		for _, object := range page.Contents {
			yield(strings.TrimPrefix(aws.ToString(object.Key), prefix))
		}
	}
	return nil
}

func (s *s3Store) swap(ctx context.Context, name string, old, value []byte) error {
	put := &s3.PutObjectInput{Bucket: &s.bucket, Key: s.key(name), Body: bytes.NewReader(value)}
	if len(old) == 0 {
		put.IfNoneMatch = aws.String("*")
	} else {
		present, etag, err := s.getTagged(ctx, name)
		if err != nil {
			return err
		}
		if !bytes.Equal(present, old) {
			return errNo
		}
		put.IfMatch = etag
	}
	_, err := s.client.PutObject(ctx, put)
	return s3Error(err)
}

// s3Error sorts out the ordinary answers, and cuts the rest down to the service's own words.
func s3Error(err error) error {
	refusal, ok := errors.AsType[smithy.APIError](err)
	if !ok {
		return withoutURL(err)
	}
	switch refusal.ErrorCode() {
	case "NoSuchKey", "NotFound", "PreconditionFailed", "ConditionalRequestConflict":
		return errNo
	case "NotImplemented":
		return unsupported("the server doesn't implement this request: " + refusal.ErrorMessage())
	}
	return fmt.Errorf("%s: %s", refusal.ErrorCode(), refusal.ErrorMessage())
}
