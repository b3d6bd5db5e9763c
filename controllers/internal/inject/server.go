package inject

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"
)

// Server serves the webhook from every operator pod, whether or not it leads.
type Server struct {
	Listener net.Listener
	// Configuration names the MutatingWebhookConfiguration, which the installation makes.
	Configuration string
	// Image holds the sidecar.
	Image string
	// Period is the time between looks at the configuration.
	Period time.Duration
	// Client reads from the cache, and Uncached past it.
	Client   client.Client
	Uncached client.Reader

	serving atomic.Pointer[tls.Certificate]
	tried   atomic.Bool
}

// NeedLeaderElection is false: a pod that is created while the leader changes still gets its sidecar.
func (s *Server) NeedLeaderElection() bool { return false }

// Ready keeps a new operator out of the webhook's Service until it has tried to publish its
// certificate. A failure must not keep it out, since farms with a template need no webhook.
func (s *Server) Ready(*http.Request) error {
	if !s.tried.Load() {
		return errors.New("the webhook's certificate isn't published yet")
	}
	return nil
}

// Start serves until ctx ends.
func (s *Server) Start(ctx context.Context) error {
	server := &http.Server{
		Handler: &admission.Webhook{Handler: injector{cached: s.Client, image: s.Image}}, ReadTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute,
		TLSConfig: &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			return s.serving.Load(), nil
		}},
	}
	ended := make(chan error, 1)
	go func() { ended <- server.ServeTLS(s.Listener, "", "") }()
	var own certificates
	for complaint := ""; ; {
		err := own.publish(ctx, s.Client, s.Uncached, s.Configuration, time.Now())
		if err != nil && err.Error() != complaint {
			complaint = err.Error()
			log.FromContext(ctx).Error(err, "New pods of a scaleTargetRef may get no sidecar", "webhook", s.Configuration)
		}
		s.serving.Store(own.serving)
		s.tried.Store(true)
		select {
		case err := <-ended:
			return err
		case <-ctx.Done():
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*farmPatience)
			defer cancel()
			return server.Shutdown(ctx)
		case <-time.After(s.Period):
		}
	}
}
