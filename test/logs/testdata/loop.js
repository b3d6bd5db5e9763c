// A request waits for the first of its two times, in milliseconds, and then holds the event loop for the second.
require("node:http").createServer((request, response) => {
  const [wait, hold] = request.url.split("?")[1].split(",").map(Number);
  setTimeout(() => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, hold);
    response.end("ok");
  }, wait);
}).listen(Number(process.argv[2]), "127.0.0.1");
