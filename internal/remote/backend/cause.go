package backend

import (
	"cmp"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

// A causedError is an error whose cause the backend has already determined.
type causedError struct {
	error
	cause protocol.Cause
	wait  time.Duration
}

func (e causedError) Unwrap() error { return e.error }

// causeOf returns the cause of a backend's error, and how long the service has asked us to wait.
// The cause is empty if the remote has simply failed. cachier decides what to do about it.
func causeOf(err error, m *meter) (cause protocol.Cause, wait time.Duration) {
	if e, ok := errors.AsType[causedError](err); ok {
		return e.cause, e.wait
	}
	return cmp.Or(redisCause(err), postgresCause(err), mysqlCause(err), mongoCause(err), fileCause(err), networkCause(err, m)), 0
}

// networkCause returns Busy for a broken connection, and for a failed dial after some earlier dial
// succeeded. A server that has never been reached is down or mistyped, and retrying would only
// delay the command.
func networkCause(err error, m *meter) protocol.Cause {
	op, _ := errors.AsType[*net.OpError](err)
	switch {
	case op != nil && op.Op == "dial" && m.connected.Load(),
		op != nil && (op.Op == "read" || op.Op == "write" || op.Op == "readfrom"),
		errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return protocol.Busy
	}
	return ""
}

// classifyNoResponse attaches a cause to the error of an HTTP request that got no response.
// net/http reports a lost connection in many ways, and few of them have a type. So every error
// counts as Busy, except those of certificates and schemes, and those that networkCause classifies.
func classifyNoResponse(err error) error {
	err = withoutURL(err)
	if errors.As(err, new(*net.OpError)) || errors.As(err, new(*tls.CertificateVerificationError)) || errors.Is(err, http.ErrSchemeMismatch) {
		return err
	}
	return causedError{error: err, cause: protocol.Busy}
}

// classifyStatus attaches the cause that an HTTP response's status implies to err.
func classifyStatus(err error, method string, response *http.Response) error {
	e := causedError{error: err}
	code := response.StatusCode
	reads := method == http.MethodGet || method == http.MethodHead
	switch code {
	case http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusInternalServerError,
		http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		e.cause, e.wait = protocol.Busy, retryAfter(response.Header.Get("Retry-After"))
	case http.StatusForbidden, http.StatusUnauthorized, http.StatusMethodNotAllowed,
		http.StatusRequestEntityTooLarge, http.StatusInsufficientStorage:
		if !reads {
			e.cause = protocol.Refused
		} else if code == http.StatusForbidden {
			e.cause = protocol.Hidden
		}
	default:
		if code >= 520 && code <= 529 { // CDNs use these codes when they can't reach the origin server
			e.cause = protocol.Busy
		}
	}
	return e
}

// retryAfter returns the wait that a Retry-After header asks for, or zero if it can't be parsed.
func retryAfter(header string) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 16); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if when, err := http.ParseTime(header); err == nil {
		return time.Until(when)
	}
	return 0
}
