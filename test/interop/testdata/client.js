// Posts to a URL over HTTP/2 from several loops, sending no request twice, until standard input ends. Prints each reply's status and size.
const http2 = require('node:http2');

const HEADERS = 1;
const url = new URL(process.argv[2]);
let session, going = true;
process.stdin.on('end', () => { going = false; }).resume();

function post() {
  if (!session || session.closed || session.destroyed) {
    session = http2.connect(url.origin).on('error', (error) => console.log('session:', error.message));
  }
  return new Promise((resolve) => {
    let status, size = 0, unsent = false;
    session.request({ ':method': 'POST', ':path': url.pathname })
      .on('response', (header) => { status = header[':status']; })
      .on('data', (data) => { size += data.length; })
      // Node drops a request that it has yet to write when any GOAWAY comes. No server has a say in that.
      .on('frameError', (type) => { unsent = type === HEADERS; })
      .on('error', (error) => { status = error.message; })
      .on('close', () => resolve(unsent ? post() : `${status} ${size}`))
      .end('an order');
  });
}

async function loop() {
  while (going) {
    console.log(await post());
    await new Promise((resolve) => setTimeout(resolve, 20 * Math.random()));
  }
}

Promise.all(Array.from({ length: 8 }, loop)).then(() => session.close());
