package backend

import (
	"bytes"
	"cmp"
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

// httpStore keeps each value at a URL below root. The server must support GET and PUT. HEAD, DELETE
// and WebDAV's MKCOL and PROPFIND are used if it has them.
type httpStore struct {
	client *http.Client
	root   *url.URL
	user   *url.Userinfo
}

func openHTTP(address string, config setup) (backend, error) {
	root, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	s := &httpStore{root: root, user: root.User}
	root.User, root.Path = nil, cmp.Or(root.Path, "/")
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, DisableCompression: true}
	config.applyTo(transport)
	s.client = &http.Client{
		Transport: transport,
		CheckRedirect: func(next *http.Request, via []*http.Request) error {
			// Don't follow a redirect that turns a PUT into a GET, which would look like a
			// successful write, or from https to http, which would expose the credentials.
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

// A statusError is an HTTP response whose status is not 2xx.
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

// withoutURL drops the request's URL from an error, because its query may hold a token.
func withoutURL(err error) error {
	if e, ok := errors.AsType[*url.Error](err); ok {
		return e.Err
	}
	return err
}

// do sends a request for the named value. If the response is a success and read is not nil, it
// passes the body to read. Any other status gives an error that wraps a statusError.
func (s *httpStore) do(ctx context.Context, method, name string, body []byte, read func(io.Reader) error) error {
	return s.send(ctx, method, s.root.JoinPath(name), body, read)
}

func (s *httpStore) send(ctx context.Context, method string, to *url.URL, body []byte, read func(io.Reader) error) error {
	request, err := http.NewRequestWithContext(ctx, method, to.String(), bytes.NewReader(body))
	if err != nil {
		return withoutURL(err)
	}
	password, _ := s.user.Password()
	if s.user != nil && (s.user.Username() == "" || s.user.Username() == "bearer") {
		request.Header.Set("Authorization", "Bearer "+password)
	} else if s.user != nil {
		request.SetBasicAuth(s.user.Username(), password)
	}
	request.Header.Set("User-Agent", "cachier")
	// This header lets net/http resend the request if a reused connection turns out to be
	// closed. With a nil value, the header itself is not sent.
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
		return classifyNoResponse(err)
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		err = classifyStatus(statusError{method, response.StatusCode}, method, response)
	} else if read != nil {
		return read(response.Body)
	}
	_, _ = io.CopyN(io.Discard, response.Body, 16<<10) // net/http reuses a connection only if the body was read
	return err
}

func (s *httpStore) get(ctx context.Context, name string) (value []byte, err error) {
	err = s.do(ctx, http.MethodGet, name, nil, func(body io.Reader) (err error) {
		value, err = readValue(body)
		return err
	})
	if absent(err) {
		return nil, errNegative
	}
	return value, err
}

func (s *httpStore) has(ctx context.Context, name string) error {
	err := s.do(ctx, http.MethodHead, name, nil, nil)
	if lacksMethod(err) {
		err = s.do(ctx, http.MethodGet, name, nil, nil)
	}
	if absent(err) {
		return errNegative
	}
	return err
}

func (s *httpStore) put(ctx context.Context, name string, value []byte) error {
	err := s.do(ctx, http.MethodPut, name, value, nil)
	if !lacksParent(err) {
		return err
	}
	s.makeDir(ctx, s.root.JoinPath(path.Dir(name)+"/"))
	return s.do(ctx, http.MethodPut, name, value, nil)
}

// lacksParent reports whether an error may mean a missing directory. WebDAV's
// answer is 409, but nginx gives 500, and older versions of Apache 403.
func lacksParent(err error) bool {
	code := statusOf(err)
	return code == http.StatusConflict || code == http.StatusInternalServerError || code == http.StatusForbidden || absent(err)
}

// makeDir creates a directory and any missing parents, including those in the remote's own URL. It
// ignores errors, because MKCOL also fails if another writer was first. The PUT that follows shows
// whether the directory exists.
func (s *httpStore) makeDir(ctx context.Context, dir *url.URL) {
	err := s.send(ctx, "MKCOL", dir, nil, nil)
	if (statusOf(err) == http.StatusConflict || absent(err)) && strings.Trim(dir.Path, "/") != "" {
		s.makeDir(ctx, dir.JoinPath("../"))
		_ = s.send(ctx, "MKCOL", dir, nil, nil)
	}
}

func (s *httpStore) delete(ctx context.Context, name string) error {
	err := s.do(ctx, http.MethodDelete, name, nil, nil)
	switch {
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

// swap is unsupported, because some servers, including nginx, silently ignore a PUT's conditions.
func (s *httpStore) swap(context.Context, string, []byte, []byte) error {
	return unsupported("plain HTTP has no leases")
}
