package backend

import (
	"bytes"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path"
	"strings"
)

// httpStore needs GET and PUT. It uses HEAD, DELETE and WebDAV's MKCOL and
// PROPFIND where the server has them.
type httpStore struct {
	client *http.Client
	root   *url.URL
	user   *url.Userinfo
}

func openHTTP(address string, m *meter) (backend, error) {
	root, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	s := &httpStore{root: root, user: root.User}
	root.User = nil
	s.client = &http.Client{
		Transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment, DialContext: m.DialContext,
			MaxIdleConnsPerHost: connections, DisableCompression: true,
		},
		CheckRedirect: func(next *http.Request, via []*http.Request) error {
			// A PUT that a redirect has turned into a GET would pass for a success,
			// and credentials must not leave TLS.
			if next.Method != via[0].Method || len(via) > 5 || root.Scheme == "https" && next.URL.Scheme != "https" {
				return http.ErrUseLastResponse
			}
			return nil
		},
	}
	return s, nil
}

func (s *httpStore) Close() error {
	s.client.CloseIdleConnections()
	return nil
}

// A statusError is any answer but a success.
type statusError struct {
	method string
	code   int
}

func (e statusError) Error() string {
	return fmt.Sprintf("the server answered %s with %d %s", e.method, e.code, http.StatusText(e.code))
}

func statusOf(err error) int {
	e, _ := errors.AsType[statusError](err)
	return e.code
}

func absent(err error) bool {
	return statusOf(err) == http.StatusNotFound || statusOf(err) == http.StatusGone
}

func lacksMethod(err error) bool {
	return statusOf(err) == http.StatusMethodNotAllowed || statusOf(err) == http.StatusNotImplemented
}

// withoutURL drops the request's URL from an error, for its query may hold a token.
func withoutURL(err error) error {
	if e, ok := errors.AsType[*url.Error](err); ok {
		return e.Err
	}
	return err
}

// do sends a request, and gives the body of a successful response to read, if that isn't nil.
func (s *httpStore) do(ctx context.Context, method, name string, body []byte, read func(io.Reader) error) error {
	request, err := http.NewRequestWithContext(ctx, method, s.root.JoinPath(name).String(), bytes.NewReader(body))
	if err != nil {
		return withoutURL(err)
	}
	if password, _ := s.user.Password(); s.user != nil && (s.user.Username() == "" || s.user.Username() == "bearer") {
		request.Header.Set("Authorization", "Bearer "+password)
	} else if s.user != nil {
		request.SetBasicAuth(s.user.Username(), password)
	}
	request.Header.Set("User-Agent", "cachier")
	// Lets net/http send it again if a kept connection turns out closed; a nil value isn't sent.
	request.Header["Idempotency-Key"] = nil
	switch method {
	case http.MethodPut:
		request.Header.Set("Content-Type", "application/octet-stream")
	case "PROPFIND":
		request.Header.Set("Content-Type", "application/xml")
		request.Header.Set("Depth", "1")
	}
	response, err := s.client.Do(request)
	if err != nil {
		return withoutURL(err)
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		err = statusError{method, response.StatusCode}
	} else if read != nil {
		return read(response.Body)
	}
	_, _ = io.CopyN(io.Discard, response.Body, 16<<10) // a drained connection is kept
	return err
}

func (s *httpStore) get(ctx context.Context, name string) (value []byte, err error) {
	err = s.do(ctx, http.MethodGet, name, nil, func(body io.Reader) (err error) {
		value, err = readValue(body)
		return err
	})
	if absent(err) {
		return nil, errNo
	}
	return value, err
}

func (s *httpStore) has(ctx context.Context, name string) error {
	err := s.do(ctx, http.MethodHead, name, nil, nil)
	if lacksMethod(err) {
		err = s.do(ctx, http.MethodGet, name, nil, nil)
	}
	if absent(err) {
		return errNo
	}
	return err
}

func (s *httpStore) put(ctx context.Context, name string, value []byte) error {
	err := s.do(ctx, http.MethodPut, name, value, nil)
	// WebDAV's answer to a missing directory is 409; nginx gives 500.
	if code := statusOf(err); code != http.StatusConflict && code != http.StatusInternalServerError && !absent(err) {
		return err
	}
	dir := ""
	for segment := range strings.SplitSeq("/"+path.Dir(name), "/") {
		dir += segment + "/"
		_ = s.do(ctx, "MKCOL", dir, nil, nil) // fails if it exists; the PUT decides
	}
	return s.do(ctx, http.MethodPut, name, value, nil)
}

func (s *httpStore) delete(ctx context.Context, name string) error {
	switch err := s.do(ctx, http.MethodDelete, name, nil, nil); {
	case lacksMethod(err):
		return unsupported("this HTTP server can't delete: " + err.Error())
	case absent(err):
		return nil
	default:
		return err
	}
}

func (s *httpStore) list(ctx context.Context, dir string, yield func(string)) error {
	const query = `<?xml version="1.0"?><propfind xmlns="DAV:"><prop><resourcetype/></prop></propfind>`
	err := s.do(ctx, "PROPFIND", dir+"/", []byte(query), func(body io.Reader) error { return readLinks(body, dir, yield) })
	switch {
	case lacksMethod(err):
		return unsupported("plain HTTP can't list, and this server lacks WebDAV's PROPFIND")
	case absent(err):
		return nil
	}
	return err
}

// readLinks yields the members of dir that a WebDAV multistatus names.
func readLinks(body io.Reader, dir string, yield func(string)) error {
	decoder := xml.NewDecoder(body)
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if start, ok := token.(xml.StartElement); ok && start.Name.Local == "href" {
			var link string
			if err := decoder.DecodeElement(&link, &start); err != nil {
				return err
			}
			link, _ = url.PathUnescape(strings.TrimSpace(link))
			if parent, leaf := path.Split(link); strings.HasSuffix("/"+parent, "/"+dir+"/") && leaf != "" {
				yield(leaf)
			}
		}
	}
}

// swap isn't tried: servers, nginx among them, ignore a PUT's conditions without saying so.
func (s *httpStore) swap(context.Context, string, []byte, []byte) error {
	return unsupported("plain HTTP has no leases")
}
