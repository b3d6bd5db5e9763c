package launch

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// Nginx starts one process. The directives go in its http block and its one server block.
func (l Lab) Nginx(http, server string) (*Process, error) {
	address := FreeAddress()
	dir, err := os.MkdirTemp(l.Dir, "nginx")
	if err != nil {
		return nil, err
	}
	config := fmt.Sprintf(`daemon off; master_process off; pid nginx.pid; error_log stderr;
events { worker_connections 8192; }
http {
  access_log off; keepalive_requests 100000000;
  client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
  %s
  server { listen %s backlog=4096; %s }
}`, http, address, server)
	if err := os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(config), 0o600); err != nil {
		return nil, err
	}
	return Listening(address, SystemProgram("nginx"), "-p", dir, "-c", "nginx.conf", "-e", "stderr")
}

// SystemProgram also looks in /usr/sbin, which Debian leaves out of a user's PATH.
func SystemProgram(name string) string {
	if path, err := exec.LookPath(name); err == nil {
		return path
	}
	return filepath.Join("/usr/sbin", name)
}
