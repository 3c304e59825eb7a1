-- One warehouse of TPC-C, sized by @items, and by @customers and @orders for each district.
-- Money is in cents. A `data` column pads its row to about the specified width.

CREATE TABLE warehouse (w_id INTEGER PRIMARY KEY, w_tax, w_ytd, w_data);
CREATE TABLE district (d_id INTEGER PRIMARY KEY, d_tax, d_ytd, d_next_o_id, d_data);
CREATE TABLE item (i_id INTEGER PRIMARY KEY, i_price, i_data);
CREATE TABLE stock (s_i_id INTEGER PRIMARY KEY, s_quantity, s_ytd, s_order_cnt, s_data);
CREATE TABLE customer (
  c_d_id INT, c_id INT, c_discount, c_balance, c_ytd_payment, c_payment_cnt, c_delivery_cnt, c_data,
  PRIMARY KEY (c_d_id, c_id));
CREATE TABLE history (h_d_id INT, h_c_id INT, h_amount, h_data);
CREATE TABLE orders (
  o_d_id INT, o_id INT, o_c_id INT, o_carrier_id, o_ol_cnt,
  PRIMARY KEY (o_d_id, o_id)) WITHOUT ROWID;
CREATE INDEX orders_by_customer ON orders (o_d_id, o_c_id, o_id);
CREATE TABLE new_order (no_d_id INT, no_o_id INT, PRIMARY KEY (no_d_id, no_o_id)) WITHOUT ROWID;
CREATE TABLE order_line (
  ol_d_id INT, ol_o_id INT, ol_number INT, ol_i_id INT, ol_quantity, ol_amount, ol_delivered, ol_data,
  PRIMARY KEY (ol_d_id, ol_o_id, ol_number)) WITHOUT ROWID;

BEGIN;
INSERT INTO warehouse VALUES (1, 8, 0, zeroblob(80));
INSERT INTO district SELECT value, value, 0, @orders + 1, zeroblob(80) FROM generate_series(1, 10);
INSERT INTO item
  SELECT value, 100 + value * 7919 % 9901, zeroblob(70) FROM generate_series(1, @items);
INSERT INTO stock
  SELECT value, 10 + value * 31 % 91, 0, 0, zeroblob(290) FROM generate_series(1, @items);
INSERT INTO customer
  SELECT d_id, value, value % 50, 0, 0, 0, 0, zeroblob(640)
  FROM district CROSS JOIN generate_series(1, @customers);
-- The last three tenths of the orders wait for delivery.
INSERT INTO orders
  SELECT d_id, value, 1 + value * 1009 % @customers,
    iif(value * 10 <= @orders * 7, 1 + value % 10, NULL), 5 + (value + d_id) % 11
  FROM district CROSS JOIN generate_series(1, @orders);
INSERT INTO new_order SELECT o_d_id, o_id FROM orders NOT INDEXED WHERE o_carrier_id IS NULL;
INSERT INTO order_line
  SELECT o_d_id, o_id, value, 1 + (o_id * 7919 + o_d_id * 613 + value * 104729) % @items, 5,
    iif(o_carrier_id IS NULL, 100 * value, 0), o_carrier_id IS NOT NULL, zeroblob(24)
  FROM orders CROSS JOIN generate_series(1, o_ol_cnt);
COMMIT;
