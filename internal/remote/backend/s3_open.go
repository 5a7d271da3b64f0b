package backend

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/logging"
)

func openS3(ctx context.Context, address string, s setup) (backend, error) {
	u, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	if u.User != nil {
		return nil, errors.New("an s3 URL takes no credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or use a profile or a role")
	}
	query, parameters := u.Query(), []string{"endpoint", "region", "profile", "path-style", "anonymous"}
	for name := range query {
		if !slices.Contains(parameters, name) {
			return nil, fmt.Errorf("unknown parameter %q: an s3 URL takes %s and prefix", name, strings.Join(parameters, ", "))
		}
	}
	pathStyle, err := strconv.ParseBool(cmp.Or(query.Get("path-style"), "true"))
	if err != nil {
		return nil, errors.New("path-style must be true or false")
	}
	anonymous, err := strconv.ParseBool(cmp.Or(query.Get("anonymous"), "false"))
	if err != nil {
		return nil, errors.New("anonymous must be true or false")
	}
	sources := []func(*config.LoadOptions) error{
		config.WithHTTPClient(awshttp.NewBuildableClient()), config.WithLogger(logging.Nop{}),
		config.WithRegion(query.Get("region")), config.WithSharedConfigProfile(query.Get("profile")),
	}
	if anonymous {
		sources = append(sources, config.WithCredentialsProvider(aws.AnonymousCredentials{}))
	}
	settings, err := config.LoadDefaultConfig(ctx, sources...)
	if err != nil {
		return nil, err
	}
	if !anonymous {
		settings.Credentials = timedCredentials{settings.Credentials, s.meter, max(credentialsLimit, s.Timeout)}
	}
	client := s3.NewFromConfig(settings, func(o *s3.Options) {
		o.Region = cmp.Or(o.Region, "us-east-1")
		if query.Has("endpoint") {
			o.BaseEndpoint = aws.String(query.Get("endpoint"))
		}
		o.UsePathStyle = pathStyle && (o.BaseEndpoint != nil || query.Has("path-style"))
		// cachier checks digests itself, and many S3-compatible services refuse the newer checksums.
		o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
		o.HTTPSignerV4 = minimalSigner{o.HTTPSignerV4}
		if s.ownRetries { // the SDK's default delays last seconds, and would look like a stall
			o.Retryer = retry.AddWithMaxBackoffDelay(o.Retryer, 200*time.Millisecond)
		} else {
			o.Retryer, o.RetryMaxAttempts = aws.NopRetryer{}, 0
		}
		// Only S3's own traffic is metered: the credential providers keep their short dial timeouts.
		if built, ok := o.HTTPClient.(*awshttp.BuildableClient); ok {
			o.HTTPClient = built.WithTransportOptions(s.applyTo).Freeze()
		}
	})
	store := &s3Store{bucket: u.Host, root: strings.Trim(u.Path, "/")}
	store.client.Store(client)
	return store, nil
}

// minimalSigner signs a request without two things that the SDK adds and S3 doesn't need. Google's
// front end rewrites the Accept-Encoding header before the signature is checked, and several
// services refuse the parameter x-id.
type minimalSigner struct{ s3.HTTPSignerV4 }

func (p minimalSigner) SignHTTP(ctx context.Context, c aws.Credentials, r *http.Request, hash, service, region string, at time.Time, options ...func(*v4.SignerOptions)) error {
	query := r.URL.Query()
	query.Del("x-id")
	r.URL.RawQuery = query.Encode()
	r.Header.Del("Accept-Encoding")
	defer r.Header.Set("Accept-Encoding", "identity")
	return p.HTTPSignerV4.SignHTTP(ctx, c, r, hash, service, region, at, options...)
}

// credentialsLimit is the least time allowed for finding credentials. They may come from a program
// or a token service, which is slower than a bucket.
const credentialsLimit = 15 * time.Second

// timedCredentials gives the search for credentials its own time limit, and tells the meter of the
// wait so that cachier doesn't take it for a stalled service.
type timedCredentials struct {
	source aws.CredentialsProvider
	meter  *meter
	limit  time.Duration
}

// A credentialsError is a failure to find credentials. It doesn't wrap the original error, so that
// causeOf can't mistake that error for a busy bucket.
type credentialsError string

func (e credentialsError) Error() string { return string(e) }

func (p timedCredentials) Retrieve(ctx context.Context) (aws.Credentials, error) {
	p.meter.otherWaits.Add(1)
	defer p.meter.otherWaits.Add(-1)
	ctx, cancel := context.WithTimeout(ctx, p.limit)
	defer cancel()
	found, err := p.source.Retrieve(ctx)
	switch {
	case err == nil:
		return found, nil
	case ctx.Err() != nil:
		return found, credentialsError(fmt.Sprintf("finding AWS credentials took more than %v", p.limit))
	}
	return found, credentialsError(fmt.Sprintf("found no AWS credentials (a public bucket takes anonymous=true): %v", err))
}
