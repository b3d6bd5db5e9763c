import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.concurrent.Executors;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicInteger;

/** A pool of eight threads. Times are lognormal, and SLOWNESS multiplies them. */
public class Pool {
  static final double SIGMA = 0.5, MEAN_MILLISECONDS = 880 * Double.parseDouble(System.getenv("SLOWNESS"));
  // As under a JIT compiler, it is requests that warm it up: the first takes three times as long.
  static final double COLD_REQUESTS = 100, COLD_EXTRA = 2;
  static final AtomicInteger served = new AtomicInteger();

  public static void main(String[] arguments) throws IOException {
    HttpServer server = HttpServer.create(new InetSocketAddress(8080), 1024);
    server.setExecutor(Executors.newFixedThreadPool(8));
    server.createContext("/", Pool::serve);
    server.start();
  }

  static void serve(HttpExchange exchange) throws IOException {
    double cold = 1 + COLD_EXTRA * Math.max(1 - served.getAndIncrement() / COLD_REQUESTS, 0);
    double size = Math.exp(SIGMA * ThreadLocalRandom.current().nextGaussian() - SIGMA * SIGMA / 2);
    try (exchange) {
      Thread.sleep(Math.round(MEAN_MILLISECONDS * cold * size));
      exchange.sendResponseHeaders(200, 5);
      exchange.getResponseBody().write("done\n".getBytes());
    } catch (InterruptedException stopping) {
      Thread.currentThread().interrupt();
    }
  }
}
