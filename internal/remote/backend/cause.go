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

// A causedError is one that its backend has sorted already.
type causedError struct {
	error
	cause protocol.Cause
	wait  time.Duration
}

func (e causedError) Unwrap() error { return e.error }

// causeOf says what kind of error a backend has met. What to do about it is for cachier.
func causeOf(err error, m *meter) (cause protocol.Cause, wait time.Duration) {
	if e, ok := errors.AsType[causedError](err); ok {
		return e.cause, e.wait
	}
	return cmp.Or(redisCause(err), postgresCause(err), mysqlCause(err), mongoCause(err), fileCause(err), networkCause(err, m)), 0
}

// networkCause takes a cut connection for a passing fault. A server that has never
// been reached is down or mistyped, and to wait for it would only hold the command up.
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

// unanswered sorts the error of an HTTP request that got no response. net/http has many ways
// to say that a connection was lost, and few of them have a type.
func unanswered(err error) error {
	err = withoutURL(err)
	if errors.As(err, new(*net.OpError)) || errors.As(err, new(*tls.CertificateVerificationError)) || errors.Is(err, http.ErrSchemeMismatch) {
		return err
	}
	return causedError{error: err, cause: protocol.Busy}
}

// withStatus sorts an error by the HTTP response that it came in.
func withStatus(err error, method string, response *http.Response) error {
	e := causedError{error: err}
	switch code, reads := response.StatusCode, method == http.MethodGet || method == http.MethodHead; code {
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
		if code >= 520 && code <= 529 { // a CDN's words for a server that it couldn't reach
			e.cause = protocol.Busy
		}
	}
	return e
}

func retryAfter(header string) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 16); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if when, err := http.ParseTime(header); err == nil {
		return time.Until(when)
	}
	return 0
}
