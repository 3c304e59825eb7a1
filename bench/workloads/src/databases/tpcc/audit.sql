-- Each row is a name and a number. For TPC-C's consistency conditions (clause 3.3.2) it is how
-- many rows break them. The totals that follow are compared with the terminal's own.

SELECT 'condition 1', count(*) FROM warehouse WHERE w_ytd IS NOT (SELECT sum(d_ytd) FROM district);
SELECT 'condition 2', count(*) FROM district
  WHERE d_next_o_id - 1 IS NOT (SELECT max(o_id) FROM orders WHERE o_d_id = d_id)
    OR d_next_o_id - 1 != (SELECT max(no_o_id) FROM new_order WHERE no_d_id = d_id);
SELECT 'condition 3', count(*) FROM (
  SELECT 1 FROM new_order GROUP BY no_d_id HAVING max(no_o_id) - min(no_o_id) + 1 != count(*));
SELECT 'condition 4', count(*) FROM district
  WHERE (SELECT sum(o_ol_cnt) FROM orders WHERE o_d_id = d_id)
    IS NOT (SELECT count(*) FROM order_line WHERE ol_d_id = d_id);
SELECT 'condition 5', count(*) FROM orders
  WHERE (o_carrier_id IS NULL)
    != EXISTS (SELECT 1 FROM new_order WHERE no_d_id = o_d_id AND no_o_id = o_id);
SELECT 'conditions 6 and 7', count(*) FROM orders
  WHERE o_ol_cnt != (
    SELECT count(*) FROM order_line
    WHERE ol_d_id = o_d_id AND ol_o_id = o_id AND ol_delivered = (o_carrier_id IS NOT NULL));
SELECT 'condition 8', count(*) FROM warehouse WHERE w_ytd != (SELECT total(h_amount) FROM history);
SELECT 'condition 9', count(*) FROM district
  WHERE d_ytd != (SELECT total(h_amount) FROM history WHERE h_d_id = d_id);
SELECT 'condition 12', count(*) FROM customer
  WHERE c_balance + c_ytd_payment != (
    SELECT total(ol_amount) FROM orders INDEXED BY orders_by_customer CROSS JOIN order_line
    WHERE o_d_id = c_d_id AND o_c_id = c_id AND ol_d_id = o_d_id AND ol_o_id = o_id AND ol_delivered);

SELECT 'orders', count(*) FROM orders;
SELECT 'undelivered orders', count(*) FROM new_order;
SELECT 'units sold', sum(s_ytd) FROM stock;
SELECT 'cents paid', sum(c_ytd_payment) FROM customer;
