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

// s3Store keeps each value as an object in a bucket. swap uses conditional writes, which compare
// ETags and not values.
type s3Store struct {
	client       atomic.Pointer[s3.Client] // for the region that the bucket was last known to be in
	bucket, root string

	// swapped maps a name to the version that swap last stored there. With the ETag at hand,
	// renewing a lease takes one request instead of two.
	swapped sync.Map
	// bareTags says that the service takes an ETag only without its quotes, as Ceph does.
	bareTags atomic.Bool
}

// A version is an object's value together with its ETag.
type version struct {
	value []byte
	etag  string
}

func (s *s3Store) Close() error { return nil }

func (s *s3Store) key(name string) *string { return aws.String(path.Join(s.root, name)) }

// do sends a request, and returns its error as s3Error converts it. If the response says that the
// bucket is in another region, do changes to that region and sends the request again.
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

// putIf stores a value under the request's conditions, and returns its ETag. It returns
// errNegative if a condition fails.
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
	if errors.Is(err, errNegative) {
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

// replace stores value if the object's present value is old, and returns the new ETag. Otherwise it
// returns errNegative.
func (s *s3Store) replace(ctx context.Context, name string, old, value []byte) (string, error) {
	putOver := func(v version, bare bool) (string, error) {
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
	etag, err := putOver(was, bare)
	if bare || !errors.Is(err, errNegative) {
		return etag, err
	}
	// If the object still has the old value, the condition failed only because the service
	// wants the ETag without quotes.
	if was, err = s.versionWith(ctx, name, old); err != nil {
		return "", err
	}
	etag, err = putOver(was, true)
	if err == nil {
		s.bareTags.Store(true)
	}
	return etag, err
}

// versionWith returns the object's present version if it holds value, and otherwise errNegative.
func (s *s3Store) versionWith(ctx context.Context, name string, value []byte) (version, error) {
	v, err := s.getVersion(ctx, name)
	if e, _ := errors.AsType[causedError](err); e.cause == protocol.Hidden || err == nil && !bytes.Equal(v.value, value) {
		return v, errNegative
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

// s3Error converts an error of the SDK. A missing object or a failed condition becomes errNegative.
// Other errors get a cause where one is known, and are shortened to the service's own code and
// message.
func s3Error(err error, method string) error {
	if e, ok := errors.AsType[credentialsError](err); ok {
		return e
	}
	apiErr, ok := errors.AsType[smithy.APIError](err)
	response := responseOf(err)
	switch {
	case errors.As(err, new(*smithyhttp.RequestSendError)):
		return classifyNoResponse(err)
	case response == nil, !ok && (response.StatusCode < http.StatusBadRequest || errors.Is(err, io.ErrUnexpectedEOF)):
		return withoutURL(err)
	case !ok: // the response is not from S3, but perhaps a proxy's error page
		return classifyStatus(statusError{method, response.StatusCode}, method, response.Response)
	}
	err = fmt.Errorf("%s: %s", apiErr.ErrorCode(), apiErr.ErrorMessage())
	switch apiErr.ErrorCode() {
	case "NoSuchKey", "NotFound", "PreconditionFailed", "ConditionalRequestConflict":
		return errNegative
	case "NotImplemented":
		return unsupported("the server doesn't implement this request: " + apiErr.ErrorMessage())
	case "RequestTimeout", "IncompleteBody", "OperationAborted", "InternalError":
		return causedError{error: err, cause: protocol.Busy}
	case "QuotaExceeded", "XMinioAdminBucketQuotaExceeded":
		return causedError{error: err, cause: protocol.Refused}
	case "AccessDenied", "Forbidden": // a response to HEAD has no body, so its code is Forbidden
	default:
		// A wrong access key, signature or clock gives 403 too, and must not count as a miss.
		if response.StatusCode == http.StatusForbidden {
			return err
		}
	}
	return classifyStatus(err, method, response.Response)
}
