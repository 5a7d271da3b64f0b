package backend

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"path"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

type s3Store struct {
	client       atomic.Pointer[s3.Client] // of the bucket's region, as far as we know
	bucket, root string

	// swapped has what swap last stored under each name, as a version, so that renewing a lease is one request.
	swapped sync.Map
	// bareTags says that the service takes an ETag only without its quotes, as Ceph does.
	bareTags atomic.Bool
}

type version struct {
	value []byte
	etag  string
}

func (s *s3Store) Close() error { return nil }

func (s *s3Store) key(name string) *string { return aws.String(path.Join(s.root, name)) }

// do sends a request, and again to another region if it is told that the bucket is there.
func (s *s3Store) do(method string, request func(*s3.Client) error) error {
	client := s.client.Load()
	err := request(client)
	if response := responseOf(err); response != nil {
		if region := response.Header.Get("X-Amz-Bucket-Region"); region != "" && region != client.Options().Region {
			client = s3.New(client.Options(), func(o *s3.Options) { o.Region = region })
			s.client.Store(client)
			err = request(client)
		}
	}
	return s3Error(err, method)
}

func (s *s3Store) get(ctx context.Context, name string) ([]byte, error) {
	v, err := s.getVersion(ctx, name)
	return v.value, err
}

func (s *s3Store) getVersion(ctx context.Context, name string) (v version, err error) {
	err = s.do(http.MethodGet, func(c *s3.Client) error {
		object, err := c.GetObject(ctx, &s3.GetObjectInput{Bucket: &s.bucket, Key: s.key(name)})
		if err != nil {
			return err
		}
		defer object.Body.Close()
		v.etag = aws.ToString(object.ETag)
		if v.value, err = readValue(object.Body); err != nil {
			return causedError{error: err, cause: protocol.Busy}
		}
		return nil
	})
	return v, err
}

func (s *s3Store) has(ctx context.Context, name string) error {
	return s.do(http.MethodHead, func(c *s3.Client) error {
		_, err := c.HeadObject(ctx, &s3.HeadObjectInput{Bucket: &s.bucket, Key: s.key(name)})
		return err
	})
}

func (s *s3Store) put(ctx context.Context, name string, value []byte) error {
	s.swapped.Delete(name)
	_, err := s.putIf(ctx, name, value, s3.PutObjectInput{})
	return err
}

func (s *s3Store) putIf(ctx context.Context, name string, value []byte, in s3.PutObjectInput) (etag string, err error) {
	err = s.do(http.MethodPut, func(c *s3.Client) error {
		in.Bucket, in.Key, in.Body = &s.bucket, s.key(name), bytes.NewReader(value)
		out, err := c.PutObject(ctx, &in)
		if err == nil {
			etag = aws.ToString(out.ETag)
		}
		return err
	})
	return etag, err
}

func (s *s3Store) delete(ctx context.Context, name string) error {
	s.swapped.Delete(name)
	err := s.do(http.MethodDelete, func(c *s3.Client) error {
		_, err := c.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &s.bucket, Key: s.key(name)})
		return err
	})
	if errors.Is(err, errNo) {
		return nil
	}
	return err
}

func (s *s3Store) list(ctx context.Context, dir string, yield func(string)) error {
	prefix := *s.key(dir) + "/"
	return s.do(http.MethodGet, func(c *s3.Client) error {
		pages := s3.NewListObjectsV2Paginator(c, &s3.ListObjectsV2Input{Bucket: &s.bucket, Prefix: &prefix})
		for pages.HasMorePages() {
			page, err := pages.NextPage(ctx)
			if err != nil {
				return err
			}
			for _, object := range page.Contents {
				yield(strings.TrimPrefix(aws.ToString(object.Key), prefix))
			}
		}
		return nil
	})
}

func (s *s3Store) swap(ctx context.Context, name string, old, value []byte) (err error) {
	var etag string
	if len(old) == 0 {
		etag, err = s.putIf(ctx, name, value, s3.PutObjectInput{IfNoneMatch: aws.String("*")})
	} else {
		etag, err = s.replace(ctx, name, old, value)
	}
	const longestLease = 1024
	if err == nil && etag != "" && len(value) < longestLease {
		s.swapped.Store(name, version{value, etag})
	}
	return err
}

func (s *s3Store) replace(ctx context.Context, name string, old, value []byte) (string, error) {
	over := func(v version, bare bool) (string, error) {
		if bare {
			v.etag = strings.Trim(v.etag, `"`)
		}
		return s.putIf(ctx, name, value, s3.PutObjectInput{IfMatch: &v.etag})
	}
	stored, _ := s.swapped.LoadAndDelete(name)
	was, _ := stored.(version)
	var err error
	if !bytes.Equal(was.value, old) {
		if was, err = s.versionWith(ctx, name, old); err != nil {
			return "", err
		}
	}
	bare := s.bareTags.Load()
	if etag, err := over(was, bare); bare || !errors.Is(err, errNo) {
		return etag, err
	}
	// If the value is the same still, it was the quotes that didn't match.
	if was, err = s.versionWith(ctx, name, old); err != nil {
		return "", err
	}
	etag, err := over(was, true)
	if err == nil {
		s.bareTags.Store(true)
	}
	return etag, err
}

// versionWith returns the present version if it has the value, and otherwise errNo.
func (s *s3Store) versionWith(ctx context.Context, name string, value []byte) (version, error) {
	v, err := s.getVersion(ctx, name)
	if e, _ := errors.AsType[causedError](err); e.cause == protocol.Hidden || err == nil && !bytes.Equal(v.value, value) {
		return v, errNo
	}
	return v, err
}

// responseOf returns the response that an error came in, if there was one. The SDK has closed its body.
func responseOf(err error) *smithyhttp.Response {
	if e, ok := errors.AsType[*smithyhttp.ResponseError](err); ok && e.Response != nil && e.Response.Response != nil && e.Response.StatusCode != 0 {
		return e.Response
	}
	return nil
}

// s3Error sorts out the ordinary answers, and cuts the rest down to the service's own words.
func s3Error(err error, method string) error {
	if e, ok := errors.AsType[credentialsError](err); ok {
		return e
	}
	said, ok := errors.AsType[smithy.APIError](err)
	response := responseOf(err)
	switch {
	case errors.As(err, new(*smithyhttp.RequestSendError)):
		return unanswered(err)
	case response == nil, !ok && (response.StatusCode < http.StatusBadRequest || errors.Is(err, io.ErrUnexpectedEOF)):
		return withoutURL(err)
	case !ok: // a proxy's page
		return withStatus(statusError{method, response.StatusCode}, method, response.Response)
	}
	err = fmt.Errorf("%s: %s", said.ErrorCode(), said.ErrorMessage())
	switch said.ErrorCode() {
	case "NoSuchKey", "NotFound", "PreconditionFailed", "ConditionalRequestConflict":
		return errNo
	case "NotImplemented":
		return unsupported("the server doesn't implement this request: " + said.ErrorMessage())
	case "RequestTimeout", "IncompleteBody", "OperationAborted", "InternalError":
		return causedError{error: err, cause: protocol.Busy}
	case "QuotaExceeded", "XMinioAdminBucketQuotaExceeded":
		return causedError{error: err, cause: protocol.Refused}
	case "AccessDenied", "Forbidden": // the answer to HEAD has only its status
	default:
		// A wrong key, signature or clock is 403 too, and must not pass for a miss.
		if response.StatusCode == http.StatusForbidden {
			return err
		}
	}
	return withStatus(err, method, response.Response)
}
